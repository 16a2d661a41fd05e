import { Keyword, nameOf } from './edn.js';
import { compare } from './values.js';

/** A database as a plain list of [entity, attribute, value]. */
export class Facts {
  all = [];

  /** `single` names the attributes of cardinality one. */
  constructor(single = []) {
    this.single = single;
  }

  /** Returns false, and changes nothing, if a `cas` fails. */
  transact(ops) {
    const before = this.all;
    const applied = ops.every((op) => this.#apply(op));
    if (!applied) this.all = before;
    return applied;
  }

  values(entity, attribute) {
    return this.all.filter(([e, a]) => e === entity && nameOf(a) === attribute).map(([, , v]) => v);
  }

  pull(entity, pattern, path = [entity], followed = []) {
    const specs = new Map();
    if (pattern.some((item) => nameOf(item) === '*')) {
      for (const key of [':db/id', ...this.all.map(([, a]) => nameOf(a))]) specs.set(key, undefined);
    }
    const options = new Map();
    const named = pattern
      .filter((item) => nameOf(item) !== '*')
      .toSorted((a, b) => Number(!!a.isMap) - Number(!!b.isMap));
    for (const item of named) {
      const [attribute, ...rest] = [item.isMap ? item[0] : item].flat();
      const given = Object.fromEntries(rest.flatMap((x, i) => (i % 2 === 0 ? [[x.name, rest[i + 1]]] : [])));
      const key = nameOf(given.as ?? attribute) || given.as;
      if (given.as && !named.includes(attribute)) specs.delete(nameOf(attribute));
      specs.set(key, item.isMap ? item : undefined);
      if (rest.length > 0) options.set(key, { ...given, attribute: nameOf(attribute) });
    }
    const entries = [...specs].flatMap(([key, spec]) => {
      const { attribute = key, limit, default: otherwise } = options.get(key) ?? {};
      if (key === ':db/id') return [[key, entity]];
      if (typeof spec?.[1] === 'number' && followed.filter((earlier) => earlier === spec).length >= spec[1])
        return [];
      const values = this.#neighbours(entity, attribute).slice(0, limit);
      if (values.length === 0 && otherwise !== undefined) return [[key, otherwise]];
      const pulled = values.flatMap((value) => {
        if (!spec || typeof value === 'boolean' || (typeof value === 'number' && !Number.isInteger(value)))
          return [value];
        if (!Array.isArray(spec[1]) && path.includes(value)) return [{ ':db/id': value }];
        const map = this.pull(
          value,
          Array.isArray(spec[1]) ? spec[1] : pattern,
          [...path, value],
          [...followed, spec],
        );
        return Object.keys(map).length > 0 ? [map] : [];
      });
      return pulled.length > 0 ? [[key, this.single.includes(attribute) ? pulled[0] : pulled]] : [];
    });
    return Object.fromEntries(entries.sort(compare));
  }

  #neighbours(entity, key) {
    if (!key.startsWith(':_')) return this.values(entity, key).sort(compare);
    const referring = this.all.filter(([, a, v]) => v === entity && nameOf(a) === `:${key.slice(2)}`);
    return referring.map(([e]) => e).sort(compare);
  }

  #apply(op) {
    if (!Array.isArray(op)) {
      const { ':db/id': entity, ...rest } = op;
      return Object.entries(rest).every(([a, held]) =>
        [held].flat().every((v) => this.#apply(['add', entity, a, v])),
      );
    }
    const [kind, entity, attribute, value, replacement] = op;
    const drop = (...fact) => {
      this.all = this.all.filter(([e, a, v]) => !fact.every((part, i) => part === [e, nameOf(a), v][i]));
    };
    if (kind === 'cas') {
      if (compare(this.values(entity, attribute), value === null ? [] : [value]) !== 0) return false;
      drop(entity, attribute);
      return this.#apply(['add', entity, attribute, replacement]);
    }
    drop(...op.slice(1, kind === 'add' && this.single.includes(attribute) ? 3 : 4));
    if (kind === 'add') this.all = [...this.all, [entity, Keyword.of(attribute), value]];
    return true;
  }
}
