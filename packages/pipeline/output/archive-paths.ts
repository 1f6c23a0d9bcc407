import { hash } from 'node:crypto';
import type { Entry } from '../../contract/index.js';
import { isExcludedFile } from '../jobs/lines.js';
import type { EntryResult } from '../jobs/results.js';
import type { Scratch } from '../jobs/scratch.js';
import { LatestByPath, type SavedLatest } from './latest-by-path.js';

/** What a job did about a path. A `spared` file was not extracted, but the job cannot show that the archive lacks it. */
export type PathFate = 'extracted' | 'spared' | 'lacking';

export interface SavedArchivePaths extends SavedLatest {
  sparesInner?: boolean;
}

/** Which files pruning leaves alone, although the job has not extracted them. */
export interface Sparing {
  /** The files and folders whose content may be hidden in this entry. */
  hiddenBy(entry: Entry): { path: string; isFolder: boolean }[];
  /** Present if the upload as a whole looks like a mistake. `why` follows "because" in the job's warning. */
  doubt?: { spares(path: string): boolean; why: string } | undefined;
}

/** The paths that a job's archive has, and those that may be hidden in its entries. */
export class ArchivePaths {
  constructor(
    private readonly index = new LatestByPath(),
    /** Whether any entry may hide files. In most jobs none does, and a path needs only one lookup. */
    private sparesInner = false,
  ) {}

  static async load(scratch: Scratch, saved: SavedArchivePaths): Promise<ArchivePaths> {
    return new ArchivePaths(await LatestByPath.load(scratch, saved), saved.sparesInner);
  }

  async save(scratch: Scratch, before?: SavedArchivePaths): Promise<SavedArchivePaths> {
    return { ...(await this.index.save(scratch, before)), sparesInner: this.sparesInner };
  }

  note(result: EntryResult, { hiddenBy }: Sparing): void {
    const { entry } = result;
    if (entry.status === 'extracted' || isExcludedFile(entry)) this.index.note(result);
    for (const { path, isFolder } of hiddenBy(entry)) {
      this.sparesInner = true;
      this.keep(isFolder ? folderKey(path) : fileKey(path));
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
