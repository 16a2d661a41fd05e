/** Gives the text that stands for a variable. */
export type Naming = (name: string) => string;

/**
 * Colour refinement: tells variables apart by their roles in a query or a rule, whatever their names. `describe`
 * returns a text for each variable's surroundings, with other variables shown as their current colours. A variable's
 * next colour is the rank of that text. If ties remain after the last round, equivalent queries may just fail to share
 * work.
 */
export function refineColours(
  rounds: number,
  describe: (colourOf: Naming) => ReadonlyMap<string, string>,
): Naming {
  let colours = new Map<string, string>();
  const colourOf: Naming = (name) => colours.get(name) ?? '';
  for (let round = 0; round < rounds; round++) {
    const texts = describe(colourOf);
    const ranks = new Map([...new Set(texts.values())].sort().map((text, rank) => [text, String(rank)]));
    colours = new Map(Array.from(texts, ([name, text]) => [name, ranks.get(text)!]));
    if (ranks.size === colours.size) break;
  }
  return colourOf;
}
