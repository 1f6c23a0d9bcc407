import { Random } from '../../support/fake-aws/index.js';

/** What drawing a case needs besides plain random numbers. */
export class Dice extends Random {
  #ids = 0;

  /** Both ends are included. */
  whole(least: number, most: number): number {
    return Math.floor(this.between(least, most + 1));
  }

  /** One of the table's keys. A value is a weight, or has one. */
  weighted(table: Record<string, number | { weight: number }>): string {
    const weights = Object.entries(table).map(([name, value]) => [name, value.weight ?? value]);
    let rest = this.between(
      0,
      weights.reduce((sum, [, weight]) => sum + weight, 0),
    );
    for (const [name, weight] of weights) {
      rest -= weight;
      if (rest < 0) return name;
    }
    throw new Error('No choice has any weight');
  }

  /** The keys that come up, where each value is a probability. */
  some(table: Record<string, number>): string[] {
    return Object.keys(table).filter((name) => this.chance(table[name]));
  }

  shuffled<Item>(items: Item[]): Item[] {
    const rest = [...items];
    return items.map(() => rest.splice(this.whole(0, rest.length - 1), 1)[0]);
  }

  newId(): number {
    return ++this.#ids;
  }
}
