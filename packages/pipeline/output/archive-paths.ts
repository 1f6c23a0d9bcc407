import { hash } from 'node:crypto';
import { hasArchiveName, nameOfContent } from '../../archive/index.js';
import { MAX_NESTED_DEPTH } from '../../contract/index.js';
import type { EntryResult } from '../jobs/results.js';
import type { Scratch } from '../jobs/scratch.js';
import { LatestByPath, type SavedLatest } from './latest-by-path.js';

/** What a job did about a path. A `spared` file was not extracted, but the job cannot show that the archive lacks it. */
export type PathFate = 'extracted' | 'spared' | 'lacking';

export interface SavedArchivePaths extends SavedLatest {
  sparesInner?: boolean;
}

/** The paths that a job's archive has, and those that its unopened inner archives may have. */
export class ArchivePaths {
  constructor(
    private readonly index = new LatestByPath(),
    /** Most jobs spare nothing of an inner archive, and need only one lookup for a path. */
    private sparesInner = false,
  ) {}

  static async load(scratch: Scratch, saved: SavedArchivePaths): Promise<ArchivePaths> {
    return new ArchivePaths(await LatestByPath.load(scratch, saved), saved.sparesInner);
  }

  /** The index can be large, so it is stored again only if it has changed. */
  async save(scratch: Scratch, name: string, before?: SavedArchivePaths): Promise<SavedArchivePaths> {
    if (before?.size === this.index.size) return before;
    return { ...(await this.index.save(scratch, name)), sparesInner: this.sparesInner };
  }

  /** With `anyName`, an entry of the upload may be an archive whatever its name. */
  note(result: EntryResult, anyName = false): void {
    const { path, type, status, reason, container } = result.entry;
    const isExcluded = reason === 'excluded' && (type === 'file' || type === 'hardlink');
    if (status === 'extracted' || isExcluded) this.index.note(result);
    if (isExcluded && (hasArchiveName(path) || (anyName && container === undefined))) this.spareContent(path);
    // A failed `tar | gzip` leaves a lone compressed file where an archive was.
    if (container !== undefined && path === nameOfContent(container)) {
      this.spare(folderKey(container));
      if (status === 'extracted' && hasArchiveName(path)) this.spareContent(path);
    }
  }

  /** For a file that S3 refused to delete, so that this job does not try again. */
  keep(path: string): void {
    this.index.note({ index: 0, entry: { path, type: 'file', status: 'skipped' } });
  }

  fateOf(path: string): PathFate {
    const { index } = this;
    const own = index.get(path);
    if (own) return own.object ? 'extracted' : 'spared';
    if (!this.sparesInner) return 'lacking';
    const keys = [fileKey(path), ...folderKeys(path).slice(0, -1)];
    return keys.some((key) => index.get(key)) ? 'spared' : 'lacking';
  }

  /** Spares all that an inner archive could unpack to: `a.zip.gz/…`, `a.zip` and `a.zip/…` for `a.zip.gz`. */
  private spareContent(archive: string): void {
    // Each level of nesting takes at most one suffix off a name.
    for (let level = 0, name = archive; level < MAX_NESTED_DEPTH; level++) {
      this.spare(folderKey(name));
      const content = nameOfContent(name);
      if (content === name) return;
      this.spare(fileKey(content));
      if (!hasArchiveName(content)) return;
      name = content;
    }
  }

  private spare(key: string): void {
    this.sparesInner = true;
    this.keep(key);
  }
}

// No file's path starts with a slash, so these keys can share the index with the paths.
const fileKey = (path: string): string => `/file/${path}`;
const folderKey = (path: string): string => folderKeys(path).at(-1) as string;

/** A key for each folder on a path, and for the whole path as a folder. Each builds on the last, so the work is linear. */
function folderKeys(path: string): string[] {
  let key = '';
  return path.split('/').map((name) => {
    key = `/folder/${hash('sha256', `${key}/${name}`)}`;
    return key;
  });
}
