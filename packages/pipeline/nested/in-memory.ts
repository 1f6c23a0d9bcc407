// Unpacks a small inner archive in memory. All of it is decoded and verified before any of it is written.
import {
  type ArchiveWarning,
  type ByteSource,
  bytesSource,
  detect,
  type EntryInfo,
  type EntryReader,
  type ListedEntry,
  loadFormat,
  type OpenEntry,
  type ReadContext,
} from '../../archive/index.js';
import { archivePathOf, occupiesPath, ownNameOf, type PlannedEntry } from '../jobs/entries.js';
import { lineFromHeader, NO_LINK_TARGET } from '../jobs/lines.js';
import type { Usage } from '../jobs/progress.js';
import type { Taken } from '../jobs/record.js';
import type { PathTest } from '../rounds/reading/reading.js';
import { asArchiveError } from '../runtime/errors.js';
import type { Hop } from '../tasks/hop.js';
import { formatInside } from './inside.js';
import {
  type Keeping,
  KeptWhole,
  keepingAfter,
  keepingFor,
  MORE_THAN_ONE_ARCHIVE,
  requireFreePlace,
  showsOtherFile,
  smallArchiveBytes,
} from './rules.js';

export interface InnerFile {
  info: PlannedEntry;
  /** Absent if the entry makes no object. */
  content?: Pick<OpenEntry, 'crc32'> & { bytes: Uint8Array };
}

export interface Unpacked {
  files: InnerFile[];
  warnings: ArchiveWarning[];
  /** Whether a job would write its entries in order, later ones over earlier ones. */
  isOrdered: boolean;
  reachedEnd: boolean;
}

/** `tooLarge` is the least that the archive is known to hold. */
export type Opened = Unpacked | { keeping: Keeping } | { tooLarge: Usage };

type InnerContext = Omit<ReadContext, 'warn' | 'openVolume'>;

/** A small archive's content may be this many times the size limit of such an archive. Five levels then hold 60 MiB. */
const MOST_EXPANSION = 1.5;
/** A hop cannot pause inside such an archive, and this many files take only a second or two to write. */
const MOST_ENTRIES = 2000;

/** Ends the unpacking of an archive that turns out to be too large for memory. */
class TooLarge extends Error {
  constructor(readonly least: Usage) {
    super('The inner archive needs a job of its own.');
  }
}

export class Unpacking {
  private readonly files = new Map<number, InnerFile>();
  private readonly warnings: ArchiveWarning[] = [];
  private bytes = 0;
  private reachedEnd = false;

  constructor(
    private readonly hop: Hop,
    private readonly container: PlannedEntry,
    private readonly isExcluded: PathTest,
  ) {}

  /** `decoded` is all the work that it took, whatever came of it. */
  async run(bytes: Uint8Array, taken: Taken, context: InnerContext): Promise<Opened & { decoded: Usage }> {
    const opened = await this.unpack(bytesSource(bytes), taken, context).catch((error: unknown) =>
      error instanceof TooLarge ? { tooLarge: error.least } : { keeping: keepingAfter(error) },
    );
    return { ...opened, decoded: { entries: this.files.size, bytes: this.bytes } };
  }

  private async unpack(source: ByteSource, taken: Taken, given: InnerContext): Promise<Opened> {
    const { container, warnings } = this;
    const context: ReadContext = {
      ...given,
      openVolume: async () => undefined,
      warn: (warning) => warnings.push(warning),
      onDiscarded: (discarded) => this.count(discarded),
      reachedEnd: () => {
        this.reachedEnd = true;
      },
    };
    const layout = await detect(source, context);
    requireFreePlace(container, layout, taken);
    const format = formatInside(container, layout, await loadFormat(layout));
    const directory = await format.list?.(source, layout, context);
    const entries = directory && (await this.thoseToRead(directory.entries));
    if (warnings.some(showsOtherFile)) return { keeping: MORE_THAN_ONE_ARCHIVE };
    const reader = await format.read(source, layout, context, { entries });
    try {
      await this.readAll(reader);
    } finally {
      await reader.close();
    }
    if (warnings.some(showsOtherFile)) return { keeping: MORE_THAN_ONE_ARCHIVE };
    const files = withLinksFilled([...this.files.values()].sort((a, b) => a.info.index - b.info.index));
    const isOrdered = !directory || files.some(({ info }) => info.type === 'hardlink' && !info.excluded);
    return { files, warnings, isOrdered, reachedEnd: this.reachedEnd };
  }

  private async thoseToRead(entries: AsyncIterable<ListedEntry>): Promise<ListedEntry[]> {
    const toRead: ListedEntry[] = [];
    let declared = 0;
    for await (const listed of entries) {
      const { info, needsReading } = this.add(listed);
      // Some formats keep a symlink's target in its data.
      if (needsReading || (info.type === 'symlink' && !info.problem && !info.excluded)) toRead.push(listed);
      if (needsReading) declared += info.size ?? 0;
    }
    this.checkSize(declared);
    return toRead;
  }

  private async readAll(reader: EntryReader): Promise<void> {
    for (let entry = await reader.next(); entry; entry = await reader.next()) {
      const { info, needsReading } = this.add(entry.info);
      if (!needsReading || info.type !== 'file') continue;
      this.checkSize(this.bytes + (info.size ?? 0));
      const bytes = await this.contentOf(entry).catch((error: unknown) => {
        throw new KeptWhole(keepingFor(asArchiveError(error), archivePathOf(info)));
      });
      this.files.set(info.index, { info, content: { bytes, crc32: entry.crc32 } });
    }
  }

  private async contentOf(entry: OpenEntry): Promise<Uint8Array> {
    if (entry.whole) {
      const bytes = await entry.whole();
      this.count(bytes.length);
      return bytes;
    }
    const chunks: Uint8Array[] = [];
    for (let chunk = await entry.read(); chunk; chunk = await entry.read()) {
      chunks.push(chunk);
      this.count(chunk.length);
    }
    return Buffer.concat(chunks);
  }

  private add(listed: EntryInfo): { info: PlannedEntry; needsReading: boolean } {
    const { files } = this;
    const info = { ...listed, excluded: this.isExcluded(listed) };
    const known = lineFromHeader(info, this.hop.job);
    if (known?.error && info.type !== 'hardlink') {
      throw new KeptWhole(keepingFor({ ...known.error, limit: info.problem?.limit }, archivePathOf(info)));
    }
    if (files.set(info.index, { info }).size > MOST_ENTRIES)
      throw new TooLarge({ entries: files.size, bytes: this.bytes });
    return { info, needsReading: !known };
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.checkSize(this.bytes);
  }

  private checkSize(bytes: number): void {
    const mostBytes = MOST_EXPANSION * smallArchiveBytes(this.hop.services.config);
    if (bytes > mostBytes) throw new TooLarge({ entries: this.files.size, bytes });
  }
}

/** Gives each hard link the content of the entry that had its target's path at that point. */
function withLinksFilled(files: InnerFile[]): InnerFile[] {
  if (!files.some(({ info }) => info.type === 'hardlink')) return files;
  const byPath = new Map<string | undefined, InnerFile['content']>();
  return files.map((file) => {
    const { info } = file;
    const content = info.type === 'hardlink' ? byPath.get(info.originalTarget ?? info.linkTarget) : file.content;
    if (info.type !== 'directory') byPath.set(info.originalPath ?? info.path, content);
    if (info.type !== 'hardlink') return file;
    return content ? { info, content } : { info: { ...info, problem: info.problem ?? NO_LINK_TARGET } };
  });
}

/**
 * The entries whose path a later one takes. With `keepsObjects` a file gives way only to another file, as it does when
 * a job writes the same archive in order under a shared prefix. An inner archive gives way to any entry.
 */
export function replacedAmong(
  files: InnerFile[],
  keepsObjects: boolean,
  opens: (file: InnerFile) => boolean,
): Set<InnerFile> {
  const replaced = new Set<InnerFile>();
  const later = new Map<string, { hasObject: boolean }>();
  for (const file of [...files].reverse()) {
    const { info, content } = file;
    if (!occupiesPath(info.type, info.problem?.code)) continue;
    const { hasObject } = later.get(ownNameOf(info)) ?? {};
    const stays = keepsObjects && content && !hasObject && !opens(file);
    if (hasObject !== undefined && !stays && !info.excluded) replaced.add(file);
    later.set(ownNameOf(info), { hasObject: hasObject || content !== undefined });
  }
  return replaced;
}
