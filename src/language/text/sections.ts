/** The sections of a query. The CLI needs them too, and must not load the parser. */
export const SECTIONS = [
  ':find',
  ':keys',
  ':with',
  ':in',
  ':where',
  ':having',
  ':rules',
  ':order-by',
  ':limit',
  ':offset',
];
