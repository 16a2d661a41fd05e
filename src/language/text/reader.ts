import { type Grammar, grammar, type Node, type Semantics } from 'ohm-js';
import { abbreviate, keyword, type Value } from '../../protocol/index.js';
import type { CollectionKind, Form } from './forms.js';
import { EDN } from './grammar.js';
import { readNumber, readString, readTagged } from './literals.js';
import { outline, type Piece } from './outline.js';
import { faultAt, type Place, withPlace } from './source.js';

type Item = Form | { readonly kind: 'discard'; readonly at: Place };

/** Reads EDN text into its top-level forms. */
export function read(text: string): Form[] {
  return withoutDiscarded(readPieces(text, outline(text)));
}

function readPieces(text: string, pieces: readonly Piece[]): Item[] {
  return pieces.flatMap(({ start, end, parts }) => {
    const at = { text, offset: start };
    if (parts) return collection('vector', readPieces(text, parts), at);
    const { edn, semantics } = (parser ??= buildParser());
    const match = edn.match(text.slice(start, end));
    if (!match.failed()) return items(semantics(match) as Node, at);
    const offset = start + match.getRightmostFailurePosition();
    throw faultAt({ text, offset }, `expected ${match.getExpectedText()}`);
  });
}

/** The parser is built on first use. That takes 0.1 s, which a database that is never queried need not spend. */
let parser: { readonly edn: Grammar; readonly semantics: Semantics } | undefined;

/** Ohm's semantics object only wraps the parse tree. The functions below walk the tree, so that the walk is typed. */
function buildParser(): NonNullable<typeof parser> {
  const edn = grammar(EDN);
  return { edn, semantics: edn.createSemantics() };
}

/** `origin` is where the parsed piece starts in the whole text. */
function items(node: Node, origin: Place): Item[] {
  return node.child(0).children.map((item) => toItem(item.child(0), origin));
}

function toItem(node: Node, origin: Place): Item {
  const at = { text: origin.text, offset: origin.offset + node.source.startIdx };
  const text = node.sourceString;
  switch (node.ctorName) {
    case 'List':
    case 'Vector':
    case 'Map':
    case 'Set':
      return collection(node.ctorName.toLowerCase() as CollectionKind, items(node.child(1), origin), at);
    case 'discard':
      return { kind: 'discard', at };
    case 'symbol':
      if (text === 'nil') throw faultAt(at, 'nil is not a value');
      if (text === 'true' || text === 'false') return { kind: 'value', value: text === 'true', at };
      if (/\p{C}/u.test(text)) throw faultAt(at, `${abbreviate(text)} holds an invisible character`);
      return { kind: 'symbol', name: text, at };
    case 'string':
      return literal(at, () => readString(text));
    case 'pattern':
      return literal(at, () => text.slice(2, -1));
    case 'keyword':
      return literal(at, () => keyword(text));
    case 'number':
      return literal(at, () => readNumber(text));
    case 'Tagged':
      return literal(at, () =>
        readTagged(node.child(0).sourceString, readString(node.child(1).sourceString)),
      );
    default:
      throw faultAt(at, `${abbreviate(text)} is not a number, keyword, symbol or tagged string`);
  }
}

function literal(at: Place, evaluate: () => Value): Form {
  return { kind: 'value', value: withPlace(at, evaluate), at };
}

function collection(kind: CollectionKind, all: readonly Item[], at: Place): Form {
  const kept = withoutDiscarded(all);
  if (kind === 'map' && kept.length % 2 === 1) throw faultAt(at, 'a map needs a value for each key');
  return { kind, items: kept, at };
}

function withoutDiscarded(all: readonly Item[]): Form[] {
  const forms: Form[] = [];
  const pending: Place[] = [];
  for (const item of all) {
    if (item.kind === 'discard') pending.push(item.at);
    else if (!pending.pop()) forms.push(item);
  }
  if (pending.length > 0) throw faultAt(pending[0], '#_ needs a form to discard');
  return forms;
}
