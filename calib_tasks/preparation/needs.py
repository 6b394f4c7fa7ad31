"""What has to be read from a file for the columns that are wanted of it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from calib_tasks.expressions import Expression, parse_expression
from calib_tasks.expressions.tree import Column as Reference
from calib_tasks.expressions.variables import filled, variables_in
from calib_tasks.recipe.columns import Column
from calib_tasks.recipe.files import File
from calib_tasks.tables import loose_key


@dataclass(frozen=True)
class Needs:
    """`named` has, for each column, the codes that the recipe names, which a file may have declared missing."""

    columns: list[str]
    named: Mapping[str, Collection[str]]

    @staticmethod
    def of(file: File, wanted: "Needs", variables: Mapping[str, str]) -> "Needs":
        columns = [_known(name, variables) for name in wanted.columns]
        if not file.is_prepared:
            return Needs(columns, wanted.named)
        named = {name: list(codes) for name, codes in wanted.named.items()}

        def read(expression: Expression | None) -> None:
            for name, codes in expression.named.items() if expression else ():
                named.setdefault(filled(name, variables), []).extend(filled(code, variables) for code in codes)

        if file.where:
            read(parse_expression(file.where))
            columns += columns_in(parse_expression(file.where), variables)
        for name, column in reversed(file.columns.items()):
            sources = sources_of(name, column, variables)
            columns += sources
            codes = [code for codes in (column.recode or {}).values() for code in codes]
            if not column.regroups or column.others == "keep":
                codes += [*column.order, *named.get(name, ())]
            is_computed = column.expression is not None and not isinstance(column.expression.tree, Reference)
            for source in sources[:1] if is_computed else sources:
                named[source] = [*named.get(source, ()), *codes]
            read(column.expression)
        columns += [filled(header, variables) for header in file.across.codes] if file.across else ()
        columns += [name for join in file.joined for name in join.by]
        return Needs(list(dict.fromkeys(columns)), {name: codes for name, codes in named.items() if codes})


def columns_in(expression: Expression, variables: Mapping[str, str]) -> list[str]:
    return [filled(name, variables) for name in expression.columns]


def sources_of(name: str, column: Column, variables: Mapping[str, str]) -> list[str]:
    """The columns that it may be made from. The first is its `from` as a whole, which may be a name with spaces."""
    if column.source is None:
        return [name]
    return [filled(column.source, variables), *(columns_in(column.expression, variables) if column.expression else ())]


def declared_for(
    names: Iterable[str], declared: Mapping[str, Column], variables: Mapping[str, str]
) -> dict[str, Column]:
    """Those of the declared columns that these names rest on."""
    keys, needed = set(map(loose_key, names)), {}
    for name, column in reversed(list(declared.items())):
        if loose_key(name) in keys:
            needed[name] = column
            keys.update(map(loose_key, sources_of(name, column, variables)))
    return dict(reversed(needed.items()))


def _known(name: str, variables: Mapping[str, str]) -> str:
    """An expression may name a column by a variable, and other names may merely have braces."""
    return filled(name, variables) if set(variables_in(name)) <= set(variables) else name
