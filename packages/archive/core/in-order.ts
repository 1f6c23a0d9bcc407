const AT_ONCE = 32;

/** Gives each item with its result in order, and works on a few ahead. */
export async function* inOrder<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
  atOnce = AT_ONCE,
): AsyncGenerator<[Item, Result]> {
  const ahead: Promise<Result>[] = [];
  for (const [index, item] of items.entries()) {
    for (const later of items.slice(index + ahead.length, index + atOnce)) {
      const result = work(later);
      result.catch(() => undefined);
      ahead.push(result);
    }
    yield [item, await (ahead.shift() as Promise<Result>)];
  }
}
