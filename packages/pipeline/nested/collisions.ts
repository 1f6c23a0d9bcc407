// Who owns a path. An archive's own entries do, and of two with one path the later. An inner archive is unpacked only
// where no other entry lands. That is decided from the names of all entries before any inner archive is opened, so the
// order of the entries and the way in which the work is cut make no difference.
import { archiveFoldersOf, hasArchiveName, nameOfContent } from '../../archive/index.js';
import { IndexSet, PathIndex } from '../jobs/compact.js';
import { isStrippedAway, occupiesPath, ownNameOf, type PlacedEntry } from '../jobs/entries.js';
import type { Nesting, SavedCollisions, Taken } from '../jobs/record.js';
import { LineBuffer, type Scratch } from '../jobs/scratch.js';
import { MAX_KEY_BYTES } from '../s3/address.js';
import { isContainer } from './rules.js';

export type NamedEntry = Pick<PlacedEntry, 'index' | 'path' | 'originalPath' | 'type' | 'problem' | 'excluded'>;

/** Inner archives that merge at the top are unpacked one after another, and each reads all earlier lines. */
const MOST_MERGING = 64;

const load = (text = ''): IndexSet => new IndexSet(Buffer.from(text, 'base64'));
const textOf = ({ bytes }: IndexSet): string => Buffer.from(bytes).toString('base64');

/** Says of an archive's inner archives, by index, whether other entries are where they would unpack to. */
export class Collisions {
  /** The entries whose path a later one has. */
  readonly replaced: IndexSet;
  private readonly folders: IndexSet;
  private readonly names: IndexSet;
  private readonly merging: IndexSet;

  constructor(saved?: SavedCollisions) {
    this.replaced = load(saved?.replaced);
    this.folders = load(saved?.folders);
    this.names = load(saved?.names);
    this.merging = load(saved?.merging);
  }

  takenFor(index: number): Taken {
    const taken = { folder: this.folders.has(index), name: this.names.has(index) };
    return this.merging.has(index) ? { ...taken, merges: true } : taken;
  }
}

/**
 * Finds those answers as the entries stream past. An inner archive unpacks into a folder of its own name, or, if it
 * turns out to be one compressed file, to its name without the suffix. If its name is stripped, it unpacks at the top.
 */
export class CollisionFinder {
  private readonly replaced = new IndexSet();
  private readonly folders = new IndexSet();
  private readonly names = new IndexSet();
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
    this.hasOtherFiles = nesting.merges === true;
  }

  add(entry: NamedEntry): void {
    if (occupiesPath(entry.type, entry.problem?.code)) this.note(entry, this.paths.set(ownNameOf(entry), entry.index));
  }

  /** For an entry that claims its path. `earlier` is the index of the entry that had the path before. */
  note(entry: NamedEntry, earlier: number | undefined): void {
    const { index, path, type, excluded } = entry;
    if (earlier !== undefined) this.replaced.add(Math.min(earlier, index));
    const opens = !excluded && isContainer(entry, this.nesting);
    if (isStrippedAway(entry)) return void (opens && this.atTop.push(index));
    // Such an entry lands nowhere, and a hostile one has folders by the ten thousand.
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

  /** Called after the last entry. */
  end(): SavedCollisions {
    const { folders, names, replaced } = this;
    const merging = new IndexSet();
    const atTop = this.atTop.filter((index) => !replaced.has(index));
    const marks = atTop.length > MOST_MERGING ? [folders, names] : [merging];
    if (this.hasOtherFiles || atTop.length > 1) for (const index of atTop) for (const set of marks) set.add(index);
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
      // Of two that want one name, such as `a.gz` and `a.xz`, the first gets it, unless it cannot use it.
      const isWanted = rival !== index && !names.has(rival) && !this.replaced.has(rival);
      const isUsed = (paths.get(name) ?? index) !== index || usedFolders.get(name) !== undefined;
      if (isUsed || isWanted) names.add(index);
      else wantedNames.set(name, index);
    }
  }
}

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
