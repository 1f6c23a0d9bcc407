import { discard, isFault } from '../core/discards.js';
import { ArchiveError } from '../core/errors.js';
import type { ReadContext } from '../core/format.js';
import type { Range } from '../core/source.js';
import type { RangeReader } from '../sources/range-reader.js';
import type { Image } from './protocol.js';
import { Run } from './run.js';

/**
 * A unit is compressed data that decodes to one stream: a file, or a 7z folder. 7-Zip reads only archives, so a format
 * packages its units as an archive with headers that we write, and a file for each unit.
 */
export interface Packaging<Unit> {
  /** 7-Zip's name for the format. */
  type: string;
  /** The archive, in which each file's name is its unit's place in `units`. */
  image(units: Unit[]): Iterable<Uint8Array | Range>;
  /** True if the unit can be decoded only after the one before it. */
  isChained?(unit: Unit, before: Unit): boolean;
  /** How many bytes 7-Zip decodes and drops to get to the unit, from the one `before` it in its chain or from the start. */
  gapBefore?(unit: Unit, before: Unit | undefined): number;
  isEncrypted?(unit: Unit): boolean;
  /** True if an image can hold just one chain. */
  oneChain?: boolean;
}

/** A call of 7-Zip costs a millisecond, so many units share one. */
const UNITS_PER_RUN = 2000;

interface Batch {
  run: Run;
  start: number;
  end: number;
  skipBytes: number;
  /** The place of the first unit whose gap has not been counted. */
  uncounted: number;
}

/** Decodes units in ascending order, each chain in one pass. 7-Zip never sees a header or a name of the archive's. */
export class Units<Unit> {
  private readonly places: Map<Unit, number>;
  private batch: Batch | undefined;

  constructor(
    private readonly packaging: Packaging<Unit>,
    private readonly units: Unit[],
    private readonly input: Pick<RangeReader, 'read'>,
    private readonly context: ReadContext,
  ) {
    this.places = new Map(units.map((unit, place) => [unit, place]));
  }

  has(unit: Unit): boolean {
    return this.places.has(unit);
  }

  /**
   * The unit's output from `startsAt`, which is either `from` or 0. A chunk is empty while what lies before that is
   * passed over.
   */
  async open(unit: Unit, from = 0): Promise<{ startsAt: number; read(): Promise<Uint8Array | undefined> }> {
    const place = this.places.get(unit) as number;
    const batch = await this.batchFor(place, from);
    const { run, start, end, skipBytes } = batch;
    while (batch.uncounted <= place) discard(this.context, this.gapBefore(batch.uncounted++));
    const finish = async (): Promise<void> => (place === end - 1 ? run.finish() : undefined);
    return {
      startsAt: place === start ? skipBytes : 0,
      async read() {
        const chunk = await run.read(place - start).catch(async (error: unknown) => {
          if (isFault(error)) await finish();
          throw error;
        });
        if (!chunk) await finish();
        return chunk;
      },
    };
  }

  readonly close = async (): Promise<void> => {
    await this.batch?.run.close();
  };

  private isChained(place: number): boolean {
    const [before, unit] = [this.units[place - 1], this.units[place]];
    return before !== undefined && unit !== undefined && this.packaging.isChained?.(unit, before) === true;
  }

  private gapBefore(place: number): number {
    const before = this.isChained(place) ? this.units[place - 1] : undefined;
    return this.packaging.gapBefore?.(this.units[place] as Unit, before) ?? 0;
  }

  private async batchFor(place: number, from: number): Promise<Batch> {
    const { batch } = this;
    // If 7-Zip gave up inside a chain, a new run would fail at the same place. So the rest of the chain fails with it.
    if (batch && place < batch.end && (!batch.run.isOver || this.isChained(place))) return batch;
    let start = place;
    while (this.isChained(start)) start--;
    return this.startBatch(start, start === place ? from : 0);
  }

  private async startBatch(start: number, skipBytes: number): Promise<Batch> {
    await this.close();
    const { packaging, context } = this;
    let end = Math.min(start + (packaging.oneChain ? 1 : UNITS_PER_RUN), this.units.length);
    while (this.isChained(end)) end++;
    const units = this.units.slice(start, end);
    const password = units.some((unit) => packaging.isEncrypted?.(unit)) ? await passwordIfAny(context) : undefined;
    const image = composeImage(packaging.image(units));
    const run = await Run.start({ type: packaging.type, image, password, skipBytes, input: this.input.read, context });
    this.batch = { run, start, end, skipBytes, uncounted: start };
    return this.batch;
  }
}

/** Describes the file that these pieces make, end to end. */
function composeImage(pieces: Iterable<Uint8Array | Range>): Image {
  const [headers, starts, origins]: [Uint8Array[], number[], number[]] = [[], [], []];
  let [size, headerBytes] = [0, 0];
  for (const piece of pieces) {
    starts.push(size);
    if (piece instanceof Uint8Array) {
      origins.push(-1 - headerBytes);
      headers.push(piece);
      headerBytes += piece.length;
      size += piece.length;
    } else {
      origins.push(piece[0]);
      size += piece[1];
    }
  }
  return { headers: Buffer.concat(headers), starts: [...starts, size], origins };
}

/** A run's plain units are read even if the caller explains, with an error, why it has no password for the others. */
function passwordIfAny(context: ReadContext): Promise<string | undefined> {
  return context.password().catch((error: unknown) => {
    if (error instanceof ArchiveError) return undefined;
    throw error;
  });
}
