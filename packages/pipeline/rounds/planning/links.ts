import { type ArchiveProblem, CannotSplit } from '../../../archive/index.js';
import { IndexSet, PathIndex, withRoom } from '../../jobs/compact.js';
import type { PlannedEntry } from '../../jobs/entries.js';
import { lineFromHeader, NO_LINK_TARGET } from '../../jobs/lines.js';
import type { JobRecord } from '../../jobs/record.js';
import { sharesPrefix } from '../../output/ownership.js';

/**
 * Follows the entries of a split stream in order, and finds the file that each hard link repeats. Tasks write the
 * files in any order and copy the links last. Where that would not leave what one task leaves, it throws `CannotSplit`.
 */
export class LinkTargets {
  hasLinks = false;
  /** By index: for a file one more than its size, for a link -1 minus its file's index, and 0 if no object is made. */
  private objects = new Float64Array(1024);
  private readonly linkedTo = new IndexSet();
  /** With `stripComponents`: the last entry of each path as it was before. */
  private readonly originals = new PathIndex();

  /** `fault` is the stream's wrong checksum, if the survey found one. */
  constructor(
    private readonly job: JobRecord,
    private readonly fault: ArchiveProblem | undefined,
  ) {}

  /** Called before the entry's path is added to `paths`. A link gets its target and size, or its problem. */
  note(entry: PlannedEntry, paths: PathIndex): void {
    if (lineFromHeader(entry, this.job)) return;
    if (entry.type === 'file') this.set(entry.index, (entry.size ?? 0) + 1);
    else this.noteLink(entry, paths);
    if (entry.originalPath !== undefined) this.originals.set(entry.originalPath, entry.index);
  }

  private noteLink(entry: PlannedEntry, paths: PathIndex): void {
    const named = paths.get(entry.linkTarget ?? '') ?? -1;
    const object = this.objects[named] ?? 0;
    if (object === 0) {
      // Under a shared prefix, one task would have found the fault before it looked for the target.
      entry.problem = (sharesPrefix(this.job) && this.fault) || NO_LINK_TARGET;
      return;
    }
    if (entry.originalTarget !== undefined && this.originals.get(entry.originalTarget) !== named) {
      throw new CannotSplit("stripComponents gives another entry the path of a hard link's target");
    }
    entry.target = object < 0 ? -1 - object : named;
    entry.size = (this.objects[entry.target] as number) - 1;
    this.set(entry.index, -1 - entry.target);
    this.linkedTo.add(entry.target);
    this.hasLinks = true;
  }

  /** Called after `note`, for an entry that has the path of an earlier one. */
  noteDuplicate(earlier: number, { index }: PlannedEntry): void {
    if (!this.objects[earlier]) return;
    if (this.linkedTo.has(earlier)) throw new CannotSplit('a file is replaced after a hard link to it');
    // Under a shared prefix the earlier file then stays.
    if (!this.objects[index] && sharesPrefix(this.job)) {
      throw new CannotSplit('a file is followed by an entry with its path that is no file');
    }
  }

  private set(index: number, value: number): void {
    this.objects = withRoom(this.objects, index + 1);
    this.objects[index] = value;
  }
}
