"""``python -m bifkit`` is the ``bifkit`` command."""

from bifkit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
