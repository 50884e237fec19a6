"""Rewrites `match` as a chain of `if`, since Numba knows no patterns of sequences."""

import ast

from sparring.games._compiling.ordinary.syntax import Context, at, call, load


def as_if_chain(node: ast.Match, context: Context) -> list[ast.stmt]:
    subject = context.new_name()
    chain: list[ast.stmt] = []
    for case in reversed(node.cases):
        tests = [*_tests(case.pattern, load(subject), context), *filter(None, [case.guard])]
        test = ast.BoolOp(ast.And(), tests) if len(tests) > 1 else tests[0] if tests else None
        chain = [at(case.pattern, ast.If(test, case.body, chain))] if test else case.body
    return [at(node, ast.Assign([ast.Name(subject, ast.Store())], node.subject)), *chain]


def _tests(pattern: ast.pattern, value: ast.expr, context: Context) -> list[ast.expr]:
    """All must hold. A name is bound by a test that always does."""
    match pattern:
        case ast.MatchValue(wanted):
            return [ast.Compare(value, [ast.Eq()], [wanted])]
        case ast.MatchSingleton(constant):
            return [
                ast.Compare(value, [ast.Is() if constant is None else ast.Eq()], [ast.Constant(constant)])
            ]
        case ast.MatchAs(inner, name):
            tests = _tests(inner, value, context) if inner else []
            if name:
                binding = ast.NamedExpr(ast.Name(name, ast.Store()), value)
                tests.append(
                    ast.Subscript(
                        ast.Tuple([binding, ast.Constant(True)], ast.Load()), ast.Constant(1), ast.Load()
                    )
                )
            return tests
        case ast.MatchOr(choices):
            each = [
                [ast.Constant(True), ast.Constant(True), *_tests(choice, value, context)]
                for choice in choices
            ]
            return [ast.BoolOp(ast.Or(), [ast.BoolOp(ast.And(), tests) for tests in each])]
        case ast.MatchSequence(items):
            tests = [ast.Compare(call(len, value), [ast.Eq()], [ast.Constant(len(items))])]
            for place, item in enumerate(items):
                tests += _tests(item, ast.Subscript(value, ast.Constant(place), ast.Load()), context)
            return tests
    return [
        context.refuse(
            pattern, "compiled code has no such pattern", "match plain values or tuples, or use `if`"
        )
    ]
