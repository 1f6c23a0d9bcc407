import { ArchiveError } from '../core/errors.js';
import type { ReadContext } from '../core/format.js';
import { type ByteSource, readExactly, streamRange } from '../core/source.js';

export interface JoinedSource extends ByteSource {
  /** Where each volume begins. */
  readonly starts: readonly number[];
}

/** Volumes end to end, as one source. */
export function joinSources(volumes: readonly ByteSource[]): JoinedSource {
  const starts: number[] = [];
  let size = 0;
  for (const volume of volumes) {
    starts.push(size);
    size += volume.size;
  }

  /** The last volume that begins at or before `offset`, by binary search. */
  function indexAt(offset: number): number {
    let low = 0;
    for (let high = starts.length; high - low > 1; ) {
      const middle = (low + high) >> 1;
      if ((starts[middle] as number) <= offset) low = middle;
      else high = middle;
    }
    return low;
  }

  /** Each volume that holds some of the range, with its share of it. */
  function* overlaps(start: number, end: number): Generator<[ByteSource, number, number]> {
    for (let index = indexAt(start); (starts[index] ?? end) < end; index++) {
      const [volume, base] = [volumes[index] as ByteSource, starts[index] as number];
      const [from, to] = [Math.max(start - base, 0), Math.min(end - base, volume.size)];
      if (from < to) yield [volume, from, to];
    }
  }

  return {
    size,
    starts,
    async readAt(offset, length) {
      const pieces: Uint8Array[] = [];
      for (const [volume, from, to] of overlaps(offset, offset + length)) {
        pieces.push(await readExactly(volume, from, to - from));
      }
      return pieces.length === 1 ? (pieces[0] as Uint8Array) : Buffer.concat(pieces);
    },
    async *stream(start, end) {
      for (const [volume, from, to] of overlaps(start, end)) yield* streamRange(volume, from, to);
    },
  };
}

export function missingVolume(volume: string): ArchiveError {
  const message = `The archive is split, and its volume ${JSON.stringify(volume)} is missing. Put it in the same folder.`;
  return new ArchiveError('missing_volume', message, { volume });
}

export async function requireVolume(name: string, context: Pick<ReadContext, 'openVolume'>): Promise<ByteSource> {
  const volume = await context.openVolume(name);
  if (!volume) throw missingVolume(name);
  return volume;
}
