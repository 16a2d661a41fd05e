// Users' regular expressions run on RE2, whose time is linear in the text.
import { type Matcher, RE2JS } from 're2js';
import { type Datum, exhausted, messageOf } from '../../protocol/index.js';
import { Undefined } from './numbers.js';

const MAX_PATTERN_LENGTH = 1024;
const CACHED_PATTERNS = 64;
/** Each search may read the whole rest of a text. So this limits the matches in a text, times its length. */
const MAX_SEARCHED = 2 ** 28;
const BAD_PATTERN = new Undefined('the pattern is not a valid regular expression');

/** For each cached pattern, its compiled form or the reason why it does not compile. */
const cache = new Map<string, RE2JS | string>();

export function compilePattern(pattern: string): RE2JS | string {
  if (pattern.length > MAX_PATTERN_LENGTH)
    return `it is longer than the limit of ${MAX_PATTERN_LENGTH} characters`;
  let compiled = cache.get(pattern);
  if (compiled === undefined) {
    try {
      compiled = RE2JS.compile(pattern);
    } catch (error) {
      compiled = messageOf(error);
    }
    if (cache.size === CACHED_PATTERNS) cache.clear();
    cache.set(pattern, compiled);
  }
  return compiled;
}

/** Returns the match, or a list of the match and its groups if the pattern has any. An unmatched group is "". */
export function search(pattern: string, text: string, whole: boolean): Datum | Undefined | undefined {
  const compiled = compilePattern(pattern);
  if (typeof compiled === 'string') return BAD_PATTERN;
  // A test that finds no groups is several times faster, and most texts fail it.
  if (!compiled.test(text)) return undefined;
  const matcher = compiled.matcher(text);
  if (!(whole ? matcher.matches() : matcher.find())) return undefined;
  const groups = groupsOf(matcher);
  return groups.length === 1 ? groups[0] : groups;
}

export interface Match {
  readonly start: number;
  readonly end: number;
  /** For a regular expression, the matched text and then each group. */
  readonly groups?: readonly string[];
}

export function allMatches(pattern: string, text: string): Iterable<Match> | Undefined {
  const compiled = compilePattern(pattern);
  return typeof compiled === 'string' ? BAD_PATTERN : matchesIn(compiled.matcher(text), text);
}

function* matchesIn(matcher: Matcher, text: string): Iterable<Match> {
  for (let searched = 0; matcher.find(); searched += text.length) {
    if (searched > MAX_SEARCHED)
      throw exhausted(
        'the matches of a pattern, times the length of their text, are more than the limit of 2^28',
      );
    const [start, end] = [matcher.start(), matcher.end()];
    // After an empty match, the search may go on from the middle of a surrogate pair.
    if (!/[\udc00-\udfff]/.test(text.charAt(start))) yield { start, end, groups: groupsOf(matcher) };
  }
}

function groupsOf(matcher: Matcher): string[] {
  return Array.from({ length: matcher.groupCount() + 1 }, (_, i) => matcher.group(i) ?? '');
}
