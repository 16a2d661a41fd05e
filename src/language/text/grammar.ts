/**
 * The Ohm grammar of the EDN in which queries and rules are written. The discard mark `#_` is an item of its own, so
 * many marks in a row do not nest. `malformed` matches any other word, so that an error message can quote it.
 */
export const EDN = String.raw`
Edn {
  Items = Item*
  Item = List | Vector | Map | string | keyword | number | symbol
       | discard | Set | pattern | Tagged | malformed

  List = "(" Items ")"
  Vector = "[" Items "]"
  Map = "{" Items "}"
  Set = "#{" Items "}"
  Tagged = tag string

  discard = "#_"
  tag = "#" letter+
  string = "\"" stringPart* "\""
  pattern = "#" string
  stringPart = "\\" any -- escape
             | ~"\"" any -- plain
  keyword = ":" wordPart+
  number = sign? whole fraction? exponent? ("N" | "M")? ~wordPart
  whole = "0" -- zero
        | digit+ -- other
  fraction = "." digit*
  exponent = ("e" | "E") sign? digit+
  sign = "+" | "-"
  symbol = ~(sign? "."? digit | "#" | ":" | "\\") wordPart+
  malformed = wordPart+

  wordPart = "a".."z" | "?" | ~delimiter any
  delimiter = blank | "(" | ")" | "[" | "]" | "{" | "}" | "\"" | ";"
  blank = " " | "\n" | "," | "\r" | "\t" | "\u00a0" | "\ufeff"
  comment = ";" (~("\n" | "\r") any)*
  space := blank | comment | "'"
}
`;
