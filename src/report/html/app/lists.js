// Sums and groups of lists.

/**
 * The groups are in the order of their first items.
 * @template Item, Key
 * @param {Item[]} items
 * @param {(item: Item) => Key} keyOf
 */
export function groupBy(items, keyOf) {
  /** @type {Map<Key, Item[]>} */
  const groups = new Map();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}

/**
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => number} valueOf
 */
export const sumOf = (items, valueOf) => items.reduce((sum, item) => sum + valueOf(item), 0);

/**
 * A copy, with the lowest rank first. Items of one rank keep their order.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => number} rankOf
 */
export const sortedBy = (items, rankOf) => [...items].sort((a, b) => rankOf(a) - rankOf(b));

/**
 * The first item of the lowest rank.
 * @template Item
 * @param {Item[]} items
 * @param {(item: Item) => number} rankOf
 * @returns {Item | undefined}
 */
export function leastBy(items, rankOf) {
  return items.length ? items.reduce((least, item) => (rankOf(item) < rankOf(least) ? item : least)) : undefined;
}
