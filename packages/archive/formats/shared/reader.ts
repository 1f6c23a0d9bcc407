import { Replay } from '../../codecs/replay.js';
import { crc32 } from '../../core/crc32.js';
import { discard, isFault, ORDINARY_HEADER_BYTES } from '../../core/discards.js';
import {
  ArchiveError,
  asError,
  asProblem,
  checkSum,
  damaged,
  passwordRequired,
  wrongPassword,
} from '../../core/errors.js';
import type { EntryInfo, EntryReader, Format, ListedEntry, OpenEntry, ReadContext } from '../../core/format.js';
import { checkLinkTarget } from '../../core/limits.js';
import { BlockDiscards } from './block-discards.js';
import type { Content, Contents, Driver, Located, Notes } from './driver.js';

interface Checkpoint {
  /** How many of the reader's entries lie behind. */
  passed: number;
  /** Present inside an entry: how many bytes were delivered, and their CRC. */
  inside?: { bytes: number; crc: number } | undefined;
  /** An encrypted entry has come out right, so later failures are damage. */
  passwordWorks?: boolean;
  notes?: Notes;
}

/** The entries that a reader goes through, and their data. */
interface Sequence<Locator> {
  /** Undefined after the last. It is asked for each place in turn. */
  entryAt(place: number): Promise<Located<Locator> | undefined>;
  open: Contents<Locator>['open'];
  /** Absent if nothing is decoded on the way to an entry. */
  discards?: BlockDiscards;
  position(): number;
  close(): Promise<void>;
}

export function catalogueFormat<Locator>(driver: Driver<Locator>): Format {
  return {
    async list(source, layout, context) {
      const { count, entries, fault } = await driver.scan({ source, layout, context });
      // A damaged archive is not listed but read in order, which gives its whole entries and then its fault.
      return fault ? undefined : { countHint: count, entries: oneByOne(entries) };
    },

    async read(source, layout, context, request) {
      const archive = { source, layout, context };
      const given = request.entries as readonly Located<Locator>[] | undefined;
      const { entries: found, fault } = given ? { entries: given, fault: undefined } : await driver.scan(archive);
      const entries = [...found].sort((a, b) => driver.compare?.(a.locator, b.locator) || a.index - b.index);
      const saved = structuredClone(request.checkpoint) as Checkpoint | undefined;
      const notes = saved?.notes ?? {};
      const discards = new BlockDiscards(context, notes);
      const counted = { ...archive, context: { ...context, onDiscarded: discards.onDiscarded } };
      const { input, open, close } = await driver.prepare(counted, entries.filter(hasContent), notes);
      const sequence: Sequence<Locator> = {
        entryAt: async (place) => entries[place] ?? (fault && Promise.reject(fault)),
        open,
        discards,
        // A split archive's progress is scaled to the volume that was opened.
        position: () => Math.floor((input.position / input.source.size) * source.size),
        async close() {
          await close?.();
          await input.close();
        },
      };
      return new CatalogueReader(driver, sequence, context, notes, saved);
    },
  };
}

async function* oneByOne(entries: Iterable<ListedEntry>): AsyncGenerator<ListedEntry> {
  yield* entries;
}

function hasContent({ type, linkTarget, problem }: EntryInfo): boolean {
  return !problem && (type === 'file' || (type === 'symlink' && linkTarget === undefined));
}

/** Gives a sequence's entries, verifies their sizes and CRC-32s, and keeps the place for a checkpoint. */
export class CatalogueReader<Locator> implements EntryReader {
  private readonly place: Checkpoint;
  private readonly replay: Replay;
  private hasOpenEntry = false;

  constructor(
    private readonly driver: Pick<Driver<Locator>, 'name' | 'checksPassword'>,
    private readonly sequence: Sequence<Locator>,
    private readonly context: ReadContext,
    notes: Notes,
    saved?: Checkpoint,
  ) {
    this.place = { passed: 0, ...saved, notes };
    this.replay = new Replay(context, `Compressed ${driver.name} data`, saved !== undefined);
  }

  get position(): number {
    return this.sequence.position();
  }

  async next(): Promise<OpenEntry | undefined> {
    const { place, context } = this;
    context.signal?.throwIfAborted();
    if (this.replay.failure) throw this.replay.failure;
    if (this.hasOpenEntry) this.pass();
    const entry = await this.sequence.entryAt(place.passed);
    if (!entry) return undefined;
    this.hasOpenEntry = true;
    const { locator: _locator, block: _block, ...info } = entry;
    const read = this.reading(entry, (crc) => (opened.crc32 = crc));
    const opened = { info, resumedAt: place.inside?.bytes ?? 0, crc32: undefined as number | undefined, read };
    return entry.type === 'symlink' && hasContent(entry) ? withLinkTarget(opened, context) : opened;
  }

  async checkpoint(): Promise<Checkpoint> {
    if (this.hasOpenEntry && !this.place.inside) this.pass();
    return structuredClone(this.place);
  }

  close(): Promise<void> {
    return this.sequence.close();
  }

  private pass(): void {
    this.place.passed++;
    this.place.inside = undefined;
    this.hasOpenEntry = false;
  }

  private reading(entry: Located<Locator>, noteCrc: (crc: number) => void): OpenEntry['read'] {
    const { place } = this;
    const { passed } = place;
    const done = place.inside ?? { bytes: 0, crc: 0 };
    let content: Content | undefined;
    let ending: Promise<undefined> | undefined;
    return async () => {
      if (ending) return ending;
      if (place.passed !== passed) throw new Error('An entry cannot be read once the reader has moved past it.');
      try {
        place.inside = done;
        content ??= await this.open(entry, done.bytes);
        const chunk = content && (await this.replay.read(content));
        if (chunk) {
          this.count(entry, done, chunk);
          noteCrc(done.crc);
          return chunk;
        }
        if (content) this.verify(entry, done);
        ending = Promise.resolve(undefined);
      } catch (error) {
        if (!(error instanceof ArchiveError)) throw error;
        ending = Promise.reject(this.explain(entry, error));
      }
      place.inside = undefined;
      return ending;
    };
  }

  private async open(entry: Located<Locator>, from: number): Promise<Content | undefined> {
    if (entry.problem) throw asError(entry.problem);
    if (!hasContent(entry)) return undefined;
    if (entry.encrypted && (await this.context.password()) === undefined) throw passwordRequired();
    this.sequence.discards?.enter(entry.block);
    const content = await this.sequence.open(entry, from);
    this.replay.skip = from - (content.startsAt ?? 0);
    this.sequence.discards?.replaying(this.replay.skip);
    return content;
  }

  private count({ size }: EntryInfo, done: { bytes: number; crc: number }, chunk: Uint8Array): void {
    done.bytes += chunk.length;
    done.crc = crc32(chunk, done.crc);
    this.sequence.discards?.given(chunk.length);
    if (done.bytes <= (size ?? done.bytes)) return;
    discard(this.context, chunk.length);
    throw damaged(this.driver.name, `an entry has more than its ${size} bytes`);
  }

  private verify(
    { size, crc32: expected, encrypted }: EntryInfo,
    { bytes, crc }: { bytes: number; crc: number },
  ): void {
    const { name } = this.driver;
    if (bytes !== (size ?? bytes)) throw damaged(name, `an entry has ${bytes} bytes, not ${size}`);
    if (expected !== undefined) checkSum(name, 'the CRC', crc, expected);
    if (encrypted && bytes > 0) this.place.passwordWorks = true;
  }

  /** Encrypted data that does not decode may only have been given the wrong password. */
  private explain(entry: Located<Locator>, error: ArchiveError): ArchiveError {
    const isGarbage = error.code === 'corrupt' || error.code === 'checksum_mismatch';
    const isInDoubt = entry.encrypted && !this.place.passwordWorks && !this.driver.checksPassword?.(entry.locator);
    return isGarbage && isInDoubt ? wrongPassword(false) : error;
  }
}

/** Some formats keep a symlink's target as its content. */
async function withLinkTarget({ info, read }: OpenEntry, context: ReadContext): Promise<OpenEntry> {
  const pieces: Uint8Array[] = [];
  try {
    checkLinkTarget(info.size, context.limits);
    discard(context, (info.size ?? 0) - ORDINARY_HEADER_BYTES);
    for (let piece = await read(); piece; piece = await read()) pieces.push(piece);
    return { info: { ...info, linkTarget: Buffer.concat(pieces).toString() }, resumedAt: 0, read };
  } catch (error) {
    if (!isFault(error)) throw error;
    return { info: { ...info, problem: asProblem(error) }, resumedAt: 0, read: () => Promise.reject(error) };
  }
}
