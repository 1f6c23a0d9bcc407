// Containers that hold something of millions of entries in little memory, and whose bytes can be stored.
import { hash, randomUUID } from 'node:crypto';

const SLOT_WORDS = 4;
const VALUE_WORD = 3;

export interface SavedPaths {
  salt: string;
  count: number;
  slots: Uint32Array;
}

/**
 * A map from path to a 32-bit number that takes about 32 bytes a path, however long. It keeps 96 bits of a salted
 * hash in place of the path, so no archive can be made to collide.
 */
export class PathIndex {
  private readonly salt: string;
  private slots: Uint32Array;
  private count: number;

  constructor(saved?: SavedPaths) {
    this.salt = saved?.salt ?? randomUUID();
    this.slots = saved?.slots ?? new Uint32Array(SLOT_WORDS * 256);
    this.count = saved?.count ?? 0;
  }

  save(): SavedPaths {
    return { salt: this.salt, count: this.count, slots: this.slots };
  }

  get(path: string): number | undefined {
    return this.valueAt(this.find(...this.words(path)));
  }

  /** Gives the value that it replaces. */
  set(path: string, value: number): number | undefined {
    const words = this.words(path);
    const at = this.find(...words);
    const earlier = this.valueAt(at);
    this.slots.set(words, at);
    this.slots[at + VALUE_WORD] = value + 1;
    if (earlier === undefined && ++this.count * SLOT_WORDS > this.slots.length * 0.75) this.grow();
    return earlier;
  }

  private words(path: string): [number, number, number] {
    const digest = hash('sha256', this.salt + path);
    const word = (start: number): number => Number.parseInt(digest.slice(start, start + 8), 16);
    return [word(0), word(8), word(16)];
  }

  private valueAt(at: number): number | undefined {
    const stored = this.slots[at + VALUE_WORD];
    return stored ? stored - 1 : undefined;
  }

  private find(a: number, b: number, c: number): number {
    const { slots } = this;
    const mask = slots.length - 1;
    let at = (a * SLOT_WORDS) & mask;
    while (slots[at + VALUE_WORD] && (slots[at] !== a || slots[at + 1] !== b || slots[at + 2] !== c)) {
      at = (at + SLOT_WORDS) & mask;
    }
    return at;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Uint32Array(old.length * 2);
    for (let at = 0; at < old.length; at += SLOT_WORDS) {
      if (!old[at + VALUE_WORD]) continue;
      const slot = old.subarray(at, at + SLOT_WORDS);
      this.slots.set(slot, this.find(slot[0] as number, slot[1] as number, slot[2] as number));
    }
  }
}

/** A set of entries' indexes, in one bit each. */
export class IndexSet {
  private length: number;

  constructor(private bits: Uint8Array = new Uint8Array()) {
    this.length = bits.length;
  }

  get bytes(): Uint8Array {
    return this.bits.subarray(0, this.length);
  }

  has(index: number): boolean {
    return (((this.bits[index >>> 3] ?? 0) >>> (index & 7)) & 1) === 1;
  }

  add(index: number): void {
    const at = index >>> 3;
    this.bits = withRoom(this.bits, at + 1);
    this.bits[at] = (this.bits[at] as number) | (1 << (index & 7));
    this.length = Math.max(this.length, at + 1);
  }
}

/** The same array if it has this length, and otherwise a copy with room to spare. */
export function withRoom<Numbers extends Uint8Array | Uint32Array | Float64Array>(
  array: Numbers,
  length: number,
): Numbers {
  if (length <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => Numbers)(Math.max(length, 2 * array.length));
  larger.set(array);
  return larger;
}
