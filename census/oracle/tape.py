"""Expressions as lists of instructions, so that no model needs compiling."""

from typing import NamedTuple

import numpy as np
import sympy
from numba import njit
from sympy.codegen.cfunctions import expm1

from census.case import Array, Case, Expression

ADD, MULTIPLY, DIVIDE, POWER, MIN, MAX, ABS, EXP, EXPM1, SIN, COS, TANH = range(12)
_BINARY = {sympy.Add: ADD, sympy.Mul: MULTIPLY, sympy.Min: MIN, sympy.Max: MAX}
_UNARY = {
    sympy.Abs: ABS,
    sympy.exp: EXP,
    expm1: EXPM1,
    sympy.sin: SIN,
    sympy.cos: COS,
    sympy.tanh: TANH,
}


class Tape(NamedTuple):
    code: Array  # rows of operation, result, left and right operand
    registers: Array  # the states, the parameter, the time, then constants and results
    outputs: Array


def record(case: Case, expressions: list[Expression]) -> Tape:
    inputs = [*case.states, sympy.Symbol(case.varied), sympy.Symbol("t")]
    places = {symbol: k for k, symbol in enumerate(inputs)}
    named = case.definitions | case.conserved
    registers = [0.0] * len(inputs)
    code: list[tuple[int, int, int, int]] = []

    def constant(value: float) -> int:
        registers.append(value)
        return len(registers) - 1

    def emit(operation: int, left: int, right: int) -> int:
        code.append((operation, constant(0.0), left, right))
        return len(registers) - 1

    def place(term: Expression) -> int:
        if term not in places:
            places[term] = translate(term)
        return places[term]

    def translate(term: Expression) -> int:
        if term.is_Symbol:
            return place(named[term]) if term in named else constant(case.params[term.name])
        if term.is_number:
            return constant(float(term))
        if term.is_Pow:
            base, power = term.args
            if power.is_Integer and power < 0:
                return emit(DIVIDE, place(sympy.S.One), place(base**-power))
            if power.is_Integer:
                return emit(MULTIPLY, place(base), place(base ** (power - 1)))
            return emit(POWER, place(base), place(power))
        result, *others = map(place, term.args)
        if term.func in _UNARY:
            return emit(_UNARY[term.func], result, result)
        for other in others:
            result = emit(_BINARY[term.func], result, other)
        return result

    outputs = np.array([place(term) for term in expressions], dtype=np.uint32)
    return Tape(np.array(code, dtype=np.uint32).reshape(-1, 4), np.array(registers), outputs)


@njit(cache=True, error_model="numpy")
def play(code: Array, registers: Array) -> None:
    for row in range(len(code)):
        operation, a, b = code[row, 0], registers[code[row, 2]], registers[code[row, 3]]
        if operation == MULTIPLY:
            result = a * b
        elif operation == ADD:
            result = a + b
        elif operation == DIVIDE:
            result = a / b
        elif operation == POWER:
            result = a**b
        elif operation == MIN:
            result = min(a, b)
        elif operation == MAX:
            result = max(a, b)
        elif operation == ABS:
            result = abs(a)
        elif operation == EXP:
            result = np.exp(a)
        elif operation == EXPM1:
            result = np.expm1(a)
        elif operation == SIN:
            result = np.sin(a)
        elif operation == COS:
            result = np.cos(a)
        else:
            result = np.tanh(a)
        registers[code[row, 1]] = result


@njit(cache=True)
def evaluate(code: Array, registers: Array, outputs: Array, states: Array, value: float) -> Array:
    """Return the outputs for each row of states."""
    count, n = states.shape
    results = np.empty((count, len(outputs)))
    registers[n] = value
    for row in range(count):
        for i in range(n):
            registers[i] = states[row, i]
        play(code, registers)
        for i in range(len(outputs)):
            results[row, i] = registers[outputs[i]]
    return results
