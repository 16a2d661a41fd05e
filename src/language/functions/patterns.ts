// Users' regular expressions run on RE2, whose time is linear in the text.
import { RE2JS } from 're2js';
import { type Datum, messageOf } from '../../protocol/index.js';
import { Undefined } from './numbers.js';

const MAX_PATTERN_LENGTH = 1024;
const CACHED_PATTERNS = 64;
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
  const groups = Array.from({ length: matcher.groupCount() + 1 }, (_, i) => matcher.group(i) ?? '');
  return groups.length === 1 ? groups[0] : groups;
}
