// What lies before a listed zip's first entry, after its end record and at the ends of its volumes. Its directory says
// nothing of those bytes.
import type { ArchiveWarning, ReadContext } from '../../core/format.js';
import type { JoinedSource } from '../../sources/join.js';
import { HeaderWindow } from '../../sources/range-cache.js';
import { endsProgramAt, isPadded, trailingData } from '../shared/end.js';
import type { CentralDirectory } from './directory.js';
import { beginsWithEntry } from './recognise.js';
import {
  END_BYTES,
  FLAG,
  findEndRecords,
  followsDirectory,
  type Header,
  LOCAL_BYTES,
  localHeaderLength,
  severalZips,
} from './records.js';

/** A zip that is split, or that might have been, begins with a mark (APPNOTE 8.5.3 and 8.5.4). */
const MARK_BYTES = 4;
const LONGEST_END_BYTES = END_BYTES + 0xffff;
const LONGEST_DESCRIPTOR_BYTES = 24;
const UNLISTED_START = {
  code: 'embedded_archive',
  message: "The file begins with zip data that the zip's directory does not list. Only the listed entries were read.",
};

interface Placed extends Pick<Header, 'compressedSize' | 'flags'> {
  offset: number;
}

export class Surroundings {
  private firstOffset: number;
  /** By disk, the entry that begins last on it. */
  private readonly lastEntries: (Placed | undefined)[] = [];
  /** The offsets at which both a volume and a record begin. */
  private readonly cleanCuts = new Set<number>();

  constructor(
    private readonly source: JoinedSource,
    private readonly directory: CentralDirectory,
  ) {
    this.firstOffset = directory.start;
    this.cleanCuts.add(directory.start);
  }

  /** Takes each entry that lies inside the zip. */
  add(offset: number, { disk, compressedSize, flags }: Header): void {
    const { starts } = this.source;
    this.firstOffset = Math.min(this.firstOffset, offset);
    if (starts.length === 1) return;
    if (offset === starts[disk]) this.cleanCuts.add(offset);
    if (offset > (this.lastEntries[disk]?.offset ?? -1)) this.lastEntries[disk] = { offset, compressedSize, flags };
  }

  /** Warns of what was not read, and tells the caller if the zip is the only one and ends the file. */
  async report(context: ReadContext): Promise<void> {
    const before = await this.warningBefore();
    const after = (await this.warningAfter()) ?? (await this.warningBetween());
    if (before) context.warn(before);
    if (after) context.warn(after);
    if (!after && (!before || before === UNLISTED_START)) context.reachedEnd?.();
  }

  /** Detection has already warned of a file that begins as no zip or program does. */
  private async warningBefore(): Promise<ArchiveWarning | undefined> {
    const { firstOffset, directory } = this;
    if (directory.followsZip) return severalZips('last');
    if (firstOffset <= MARK_BYTES) return undefined;
    const window = new HeaderWindow(directory.tail);
    const start = Math.max(0, firstOffset - LONGEST_END_BYTES);
    const bytes = await window.read(start, firstOffset - start);
    if (findEndRecords(bytes, firstOffset).some((record) => followsDirectory(record, bytes, start)))
      return severalZips('last');
    return (await window.read(0, 2)).toString('latin1') === 'PK' ? UNLISTED_START : undefined;
  }

  private async warningAfter(): Promise<ArchiveWarning | undefined> {
    const { tail, record } = this.directory;
    const window = new HeaderWindow(tail);
    return (await endsProgramAt(window, record.end))
      ? undefined
      : warningOfSurplus(await window.readUpTo(record.end, 8));
  }

  /** Surplus bytes in a volume that was cut inside an entry fail that entry. After a cut between two, nothing else shows them. */
  private async warningBetween(): Promise<ArchiveWarning | undefined> {
    let last: Placed | undefined;
    for (const [disk, end] of this.source.starts.slice(1).entries()) {
      last = this.lastEntries[disk] ?? last;
      if (!last || !this.cleanCuts.has(end)) continue;
      const window = new HeaderWindow(this.source);
      const dataEnd =
        last.offset + localHeaderLength(await window.read(last.offset, LOCAL_BYTES)) + last.compressedSize;
      const entryEnd = dataEnd + (last.flags & FLAG.descriptor ? LONGEST_DESCRIPTOR_BYTES : 0);
      if (entryEnd < end && !(await isPadded(window, entryEnd, end))) return trailingData(`zip's volume ${disk + 1}`);
    }
    return undefined;
  }
}

/** Takes the first eight bytes after the end record's comment. */
export function warningOfSurplus(start: Buffer): ArchiveWarning {
  return beginsWithEntry(start) ? severalZips('first') : trailingData('zip');
}
