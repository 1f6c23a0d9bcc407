import type { Nesting, SavedCollisions } from '../jobs/record.js';
import { LineBuffer, type Scratch } from '../jobs/scratch.js';
import { CollisionFinder, type NamedEntry } from './collisions.js';

const CHUNK_CHARACTERS = 2 * 2 ** 20;

/** Finds the landings of an archive that has no directory. It keeps the names, for a hop that carries on with more. */
export class NameLog {
  private readonly finder: CollisionFinder;
  private unstored = new LineBuffer();
  private chunks = 0;

  private constructor(
    private readonly scratch: Scratch,
    nesting: Nesting,
  ) {
    this.finder = new CollisionFinder(nesting);
  }

  /** `chunks` is what `save` gave in the hop before. */
  static async open(scratch: Scratch, nesting: Nesting, chunks = 0): Promise<NameLog> {
    const log = new NameLog(scratch, nesting);
    for (; log.chunks < chunks; log.chunks++) {
      for (const line of await scratch.getLines(`names-${log.chunks}`)) log.finder.add(JSON.parse(line));
    }
    return log;
  }

  async add({ index, path, originalPath, type, problem, excluded }: NamedEntry): Promise<void> {
    const named = { index, path, originalPath, type, problem, excluded } as NamedEntry;
    this.finder.add(named);
    this.unstored.add(JSON.stringify(named));
    if (this.unstored.characters >= CHUNK_CHARACTERS) await this.save();
  }

  async save(): Promise<number> {
    const { unstored } = this;
    this.unstored = new LineBuffer();
    if (unstored.lines > 0) await this.scratch.putLines(`names-${this.chunks++}`, unstored);
    return this.chunks;
  }

  end(): SavedCollisions {
    return this.finder.end();
  }
}
