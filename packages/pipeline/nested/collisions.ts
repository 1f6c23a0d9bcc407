// An inner archive is unpacked only where no other entry goes. Where another entry does, that is a collision. Collisions
// are found from the names of all entries before any inner archive is opened, so the order of the entries and the way in
// which the work is cut make no difference.
import { archiveFoldersOf, hasArchiveName, nameOfContent } from '../../archive/index.js';
import { IndexSet, PathIndex } from '../jobs/compact.js';
import { isStrippedAway, occupiesPath, ownNameOf, type PlacedEntry } from '../jobs/entries.js';
import type { Nesting, SavedCollisions, Taken } from '../jobs/record.js';
import { LineBuffer, type Scratch } from '../jobs/scratch.js';
import type { NameCollector } from '../rounds/reading/reading.js';
import { MAX_KEY_BYTES } from '../s3/address.js';
import { isContainer } from './rules.js';

export type NamedEntry = Pick<PlacedEntry, 'index' | 'path' | 'originalPath' | 'type' | 'problem' | 'excluded'>;

/** Inner archives that merge at the top are unpacked one after another, and each reads all earlier lines. */
const MOST_MERGING = 64;

const load = (text = ''): IndexSet => new IndexSet(Buffer.from(text, 'base64'));
const textOf = ({ bytes }: IndexSet): string => Buffer.from(bytes).toString('base64');

/** Says of an archive's inner archives, by index, whether other entries are where they would unpack to. */
export class Collisions {
  /** The entries whose path a later entry has. */
  readonly replaced: IndexSet;
  protected readonly folders: IndexSet;
  protected readonly names: IndexSet;
  protected readonly merging: IndexSet;

  constructor({ replaced, folders, names, merging }: Partial<SavedCollisions> = {}) {
    [this.replaced, this.merging] = [load(replaced), load(merging)];
    [this.folders, this.names] = [load(folders), load(names)];
  }

  takenFor(index: number): Taken {
    const taken = { folder: this.folders.has(index), name: this.names.has(index) };
    return this.merging.has(index) ? { ...taken, merges: true } : taken;
  }
}

/**
 * Finds the collisions as the entries stream past. An inner archive unpacks into a folder of its own name, or, if it
 * turns out to be one compressed file, to its name without the suffix. If its name is stripped, it unpacks at the top.
 */
export class CollisionFinder extends Collisions {
  private readonly usedFolders = new PathIndex();
  private readonly wantedFolders = new PathIndex();
  private readonly wantedNames = new PathIndex();
  private readonly atTop: number[] = [];
  private hasOtherFiles: boolean;

  /** A caller that indexes the paths anyway passes its index, and calls `note` in place of `add`. */
  constructor(
    private readonly nesting: Nesting,
    private readonly paths = new PathIndex(),
  ) {
    super();
    this.hasOtherFiles = nesting.merges === true;
  }

  add(entry: NamedEntry): void {
    if (occupiesPath(entry.type, entry.problem?.code)) this.note(entry, this.paths.set(ownNameOf(entry), entry.index));
  }

  /** For an entry that occupies its path. `earlier` is the index of the entry that had the path before. */
  note(entry: NamedEntry, earlier: number | undefined): void {
    const { index, path, type, excluded } = entry;
    if (earlier !== undefined) this.replaced.add(Math.min(earlier, index));
    const opens = !excluded && isContainer(entry, this.nesting);
    if (isStrippedAway(entry)) return void (opens && this.atTop.push(index));
    // A path that is too long for a key makes no object, and a hostile one has tens of thousands of folders.
    if (path.length > MAX_KEY_BYTES) return;
    this.hasOtherFiles ||= !excluded && (type === 'file' || type === 'hardlink');
    this.block(this.names, this.wantedNames.get(path));
    for (const folder of archiveFoldersOf(path)) {
      this.usedFolders.set(folder, index);
      this.block(this.folders, this.wantedFolders.get(folder));
      this.block(this.names, this.wantedNames.get(folder));
    }
    if (opens) this.want(index, path);
  }

  /** Must be called after the last entry, before `takenFor`. */
  end(): SavedCollisions {
    const { folders, names, replaced, merging } = this;
    const atTop = this.atTop.filter((index) => !replaced.has(index));
    const sets = atTop.length > MOST_MERGING ? [folders, names] : [merging];
    if (this.hasOtherFiles || atTop.length > 1) for (const index of atTop) for (const set of sets) set.add(index);
    return { folders: textOf(folders), names: textOf(names), replaced: textOf(replaced), merging: textOf(merging) };
  }

  private block(set: IndexSet, wanting: number | undefined): void {
    if (wanting !== undefined) set.add(wanting);
  }

  private want(index: number, path: string): void {
    const { paths, usedFolders, wantedNames, names } = this;
    this.wantedFolders.set(path, index);
    if (usedFolders.get(path) !== undefined) this.folders.add(index);
    // The content of `a.zip.gz` is unpacked in turn, so it needs all that `a.zip` does.
    let name = path;
    for (let level = 0; level < this.nesting.levels && (level === 0 || hasArchiveName(name)); level++) {
      name = nameOfContent(name);
      const rival = wantedNames.get(name) ?? index;
      // `a.gz` and `a.xz` both want the name `a`. The first gets it, unless that archive is itself blocked or replaced.
      const isWanted = rival !== index && !names.has(rival) && !this.replaced.has(rival);
      const isUsed = (paths.get(name) ?? index) !== index || usedFolders.get(name) !== undefined;
      if (isUsed || isWanted) names.add(index);
      else wantedNames.set(name, index);
    }
  }
}

/** For an archive with no directory. It stores the names too, so that the next hop can carry on with more of them. */
export class NameLog extends CollisionFinder implements NameCollector {
  private unstored = new LineBuffer();
  private chunks = 0;

  constructor(
    nesting: Nesting,
    private readonly scratch: Scratch,
  ) {
    super(nesting);
  }

  async load(chunks = 0): Promise<this> {
    for (; this.chunks < chunks; this.chunks++) {
      for (const line of await this.scratch.getLines(`names-${this.chunks}`)) this.add(JSON.parse(line));
    }
    return this;
  }

  async log({ index, path, originalPath, type, problem, excluded }: NamedEntry): Promise<void> {
    const named = { index, path, originalPath, type, problem, excluded } as NamedEntry;
    this.add(named);
    this.unstored.add(JSON.stringify(named));
    if (this.unstored.isFull) await this.save();
  }

  async save(): Promise<number> {
    const { unstored } = this;
    this.unstored = new LineBuffer();
    if (unstored.lines > 0) await this.scratch.putLines(`names-${this.chunks++}`, unstored);
    return this.chunks;
  }
}
