import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';

const POOL_BYTES = 16 << 20;
const PIECE_BYTES = 1 << 20;
const VOCABULARY = 20_000;
/** Each about as often as in English. */
const LETTERS = 'eeeeeeeeeeeetttttttttaaaaaaaaoooooooiiiiiiinnnnnnnssssssrrrrrrhhhhhddddllllcccuuummwwffggyyppbvk';

/** `count` files of `size` bytes each. */
export interface Files {
  count: number;
  size: number;
  /** The number of the first file. @default 0 */
  first?: number;
  /** Whether every other file holds bytes that do not compress. */
  halfNoise?: boolean;
  /** One file in this many has other content than usual. */
  changedEvery?: number;
  /** The files lie in inner zips, `each` to a zip, and each of those in `depth - 1` more. */
  nest?: { each: number; depth: number };
}

/** Words drawn by Zipf's law. Deflate shrinks 4 KiB of it about twofold, and a long run a little more, as with prose. */
function makePool(): Buffer {
  let state = 1;
  const random = () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
  const letter = () => LETTERS[Math.floor(random() * LETTERS.length)];
  const words = Array.from({ length: VOCABULARY }, (_, rank) =>
    Array.from({ length: 2 + Math.floor(Math.log10(rank + 1) + random() * 3) }, letter).join(''),
  );
  const pool = Buffer.alloc(POOL_BYTES);
  for (let offset = 0; offset < POOL_BYTES; ) {
    const word = words[Math.floor(VOCABULARY ** (random() ** 1.3)) - 1];
    offset += pool.write(random() < 0.07 ? `${word}.\n` : `${word} `, offset, 'latin1');
  }
  return pool;
}

let text: Buffer | undefined;
let noise: Buffer | undefined;

function poolOf(isNoise: boolean): Buffer {
  if (isNoise) noise ??= createHash('shake256', { outputLength: POOL_BYTES }).digest();
  else text ??= makePool();
  return isNoise ? noise : text;
}

export const pathOf = (index: number): string =>
  `folder-${String(Math.floor(index / 1000)).padStart(4, '0')}/file-${String(index).padStart(7, '0')}.txt`;

/** The inner zips around a file, from the outside in. */
export function containersOf(index: number, { nest }: Files): string[] {
  return Array.from(
    { length: nest?.depth ?? 0 },
    (_, level) => `${level ? 'inner' : Math.floor(index / nest.each)}.zip`,
  );
}

/** The number from which a file's content is made. */
export const seedOf = (index: number, { count, changedEvery }: Files): number =>
  changedEvery && index % changedEvery === 0 ? index + count : index;

/** Part of a file's content. Every file starts elsewhere in the pool, which is far longer than deflate can see. */
export function* contentOf(index: number, start: number, end: number, halfNoise = false): Generator<Buffer> {
  const pool = poolOf(halfNoise && index % 2 === 1);
  for (let offset = start; offset < end; ) {
    const from = (index * 7_368_787 + offset) % POOL_BYTES;
    const piece = pool.subarray(from, from + Math.min(PIECE_BYTES, end - offset));
    offset += piece.length;
    yield piece;
  }
}

export function crcOf(index: number, size: number, halfNoise = false): number {
  let crc = 0;
  for (const piece of contentOf(index, 0, size, halfNoise)) crc = crc32(piece, crc);
  return crc;
}
