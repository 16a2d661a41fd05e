"""The arguments and results of `explain`, `why` and `impact`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from ._errors import invalid, unavailable
from ._packed import decode_rows
from ._plain import decode_map, decode_value, encode_scalar
from ._proto import Message, message
from ._scalars import to_attribute, to_entity, to_scalar
from ._values import Map, Row


@dataclass(frozen=True)
class Operator:
    """One step of a plan, which keeps one or more relations."""

    #: No other operator of the plan has this name.
    name: str
    kind: str
    #: The attributes and the earlier operators that this operator reads.
    inputs: list[str]
    #: A description of the operator for people to read. The wording may change.
    details: list[str]
    #: How many running queries and views use the operator. If none does, `rows` and `work` are 0.
    users: int
    rows: int
    work: int


@dataclass(frozen=True)
class Explanation:
    tx: int
    #: The whole plan, for people to read.
    text: str
    #: Each stratum lists mutually recursive rules by name, and comes after the strata that it uses.
    strata: list[list[str]]
    #: Each operator comes after its inputs. The last operator gives the result.
    operators: list[Operator]


# Comparing or printing premises would walk a tree that can be exponentially larger than its steps.
@dataclass(frozen=True, eq=False)
class Proof:
    """A step of a proof. A premise that is used twice is one object."""

    #: "fact", "rule", "aggregate", "binding", "absence" or "call".
    kind: str
    #: The name of the rule or the function, if the step has one. Empty for the query itself.
    name: str
    #: A fact's entity, attribute and value; a rule's or the query's row; a call's arguments and result.
    values: Row
    #: The source text of the rule or the clause.
    clause: str
    #: The values of the clause's variables, by names such as "?x".
    bindings: Map
    premises: list[Proof] = field(repr=False)
    #: How many more bindings an aggregate has than its premises show.
    omitted: int


@dataclass(frozen=True)
class ViewImpact:
    name: str
    added: list[Row]
    removed: list[Row]
    #: Set if the view's change could not be computed: the message of that failure.
    failure: str | None = None


@dataclass(frozen=True)
class Impact:
    tx: int
    #: The views that would change, sorted by name.
    views: list[ViewImpact]


def encode_fact(given: object) -> Message:
    if not isinstance(given, (tuple, list)) or len(given) not in (2, 3):
        raise invalid("write a fact as (entity, attribute, value), or leave the value out")
    return message("Fact")(
        entity=encode_scalar(to_entity(given[0])),
        attribute=to_attribute(given[1]),
        value=encode_scalar(to_scalar(given[2])) if len(given) == 3 else None,
    )


def decode_explanation(response: Message) -> Explanation:
    operators = [
        Operator(it.name, it.kind, list(it.inputs), list(it.details), it.users, it.rows, it.work)
        for it in response.operators
    ]
    return Explanation(response.tx, response.text, [list(it.rules) for it in response.strata], operators)


def read_proof(chunks: Iterable[Message]) -> Proof:
    steps: list[Proof] = []
    for chunk in chunks:
        for step in chunk.steps:
            values, bindings = tuple(map(decode_value, step.values)), decode_map(step.bindings)
            premises = [steps[number] for number in step.premises]
            steps.append(Proof(step.kind, step.name, values, step.clause, bindings, premises, step.omitted))
        if not chunk.more:
            return steps[-1]
    raise unavailable("the server ended the proof too soon")


def read_impact(chunks: Iterable[Message]) -> Impact:
    views: dict[str, ViewImpact] = {}
    for chunk in chunks:
        if not chunk.view:
            return Impact(chunk.tx, list(views.values()))
        view = views.setdefault(chunk.view, ViewImpact(chunk.view, [], [], chunk.failure or None))
        view.added.extend(decode_rows(chunk.packed_added))
        view.removed.extend(decode_rows(chunk.packed_removed))
    raise unavailable("the server ended the answer too soon")
