// The interface between a format and its callers: the library in `read/`, and the pipeline.
import type { ArchiveProblem } from './errors.js';
import type { Limits } from './limits.js';
import type { ByteSource } from './source.js';

/** State that outlives the process: JSON values, among which `Uint8Array`s may stand. It never holds a password. */
export type Saved = unknown;

export type EntryType = 'file' | 'hardlink' | 'directory' | 'symlink' | 'other';

/** What the archive says of an entry. Plain JSON. */
export interface EntryInfo {
  /** Its place in the archive, from 0. */
  index: number;
  /** Decoded and normalised, with no trailing slash. The root folder's is empty. */
  path: string;
  type: EntryType;
  /** Absent if it is not known until the entry has been read. */
  size?: number;
  compressedSize?: number;
  crc32?: number;
  method?: string;
  /** ISO 8601, in UTC, with a year from 0 to 9999. */
  modified?: string;
  /** Permission bits. */
  mode?: number;
  /** A symlink's target as stored, or the normalised path of the earlier entry that a hard link repeats. */
  linkTarget?: string;
  encrypted?: boolean;
  comment?: string;
  /** The path of the inner archive that it comes from. */
  container?: string;
  /** Why it must not be extracted, if its header already shows that: an unsafe path, an unknown method. */
  problem?: ArchiveProblem;
}

export interface ListedEntry extends EntryInfo {
  /** Neighbours with the same block are decoded together, so they are best given to one reader. */
  block?: number;
  /** What the format needs to find the entry again. Small, plain JSON. */
  locator?: unknown;
  /** With `countsDots`: the places of the `.` components that `path` has lost, and those of a hard link's target. */
  dots?: number[] | undefined;
  linkDots?: number[] | undefined;
  /** Present if its content is read from a stream that was split. */
  extent?: Extent | undefined;
}

export interface ArchiveWarning {
  code: string;
  message: string;
}

/** What every format is given. */
export interface ReadContext {
  limits: Limits;
  /** The archive's file name, without folders. It names a lone compressed file and the other volumes. */
  name: string;
  /** A charset label for names that do not say theirs. */
  encoding?: string | undefined;
  /** For a caller that strips leading components, among which GNU tar counts `.`. */
  countsDots?: boolean | undefined;
  /** Called only when something is encrypted. */
  password(): Promise<string | undefined>;
  /** Another file in the archive's folder. Undefined if it is not there. */
  openVolume(name: string): Promise<ByteSource | undefined>;
  warn(warning: ArchiveWarning): void;
  /**
   * Proof for a caller that deletes things: the format has found the archive's end, and only padding lies beyond it,
   * in every volume and compressed layer. The call comes before a listing ends, or before a reader that was given no
   * `entries` ends, and may come twice. Data before the archive does not prevent it.
   */
  reachedEnd?: (() => void) | undefined;
  /**
   * Counts bytes that were decoded but that the caller is never given, as the work goes on. Ordinary headers and
   * padding, small probes, the replay after a checkpoint and the work on a split stream are left out. Content that is
   * offered as `whole` counts as given if that is called before `next`. If it throws, the reader throws that error.
   */
  onDiscarded?: ((bytes: number) => void) | undefined;
  signal?: AbortSignal | undefined;
  /** Present if the caller may ask for a checkpoint. Work that may outlast it picks a decoder that can be saved. */
  millisecondsLeft?: (() => number) | undefined;
}

/** What detection found. Plain JSON, handed back to every later call. */
export interface Layout {
  /** The row of the format table that reads it. */
  reader: string;
  /** For people: `zip`, `tar.gz`, `gz`, `7z`. */
  format: string;
  /** Whatever else the format needs to remember, such as its codec or its offset. */
  detail?: unknown;
}

export interface Directory {
  /** About how many entries there are. It only helps to size tasks, and may be wrong. */
  countHint: number;
  /** In archive order. It may throw at any point, also after the last entry; then none may be extracted. */
  entries: AsyncIterable<ListedEntry>;
}

export interface OpenEntry {
  info: EntryInfo;
  /** How many bytes of its content were delivered before the checkpoint that this reader started from. */
  resumedAt: number;
  /**
   * Present for a small entry of known size whose input is already in memory. Gives the verified content, and may
   * be called after the reader has moved on, so that many are decoded at once. A checkpoint counts it as delivered.
   */
  whole?: (() => Promise<Uint8Array>) | undefined;
  /** Where its content starts in the source that `read` was given, if all of it lies there as it is, in one run. */
  offsetInSource?: number | undefined;
  /** The CRC-32 of the content up to the last byte that `whole` or `read` gave, if the reader had to compute it. */
  readonly crc32?: number | undefined;
  /**
   * The next bytes, at most 8 MiB, which the caller may keep. Undefined once size and checksum are verified.
   * The array may be empty, when time runs out during work that gives no bytes.
   * An `ArchiveError` fails this entry; the reader's `next` then throws too if nothing after it can be read.
   */
  read(): Promise<Uint8Array | undefined>;
}

export interface EntryReader {
  /** Passes over what is unread of the entry before. Undefined only when the whole archive has been verified. */
  next(): Promise<OpenEntry | undefined>;
  /**
   * Does a bounded piece of the work that `next` would start with, such as passing over a large entry, so that a
   * checkpoint can fall inside that work and keep it. False when none is left. It throws as `next` does.
   */
  advance?(): Promise<boolean>;
  /**
   * Called while no other call is pending, and last before `close`. A reader made from the result carries on with
   * the next byte: inside the current entry if `read` was called on it and has neither ended nor failed (or it was
   * itself resumed), else with the entry after it. A decoder that cannot be saved replays to there.
   */
  checkpoint(): Promise<Saved>;
  /** How far into the archive's own bytes it has come, for progress. */
  readonly position: number;
  close(): Promise<void>;
}

export interface ReadRequest {
  /** For a format with a directory: the entries to give, each once, in the order that suits the format. */
  entries?: readonly ListedEntry[] | undefined;
  /** With the same entries as before. */
  checkpoint?: Saved;
}

/** What a caller may need to know of a format without reading an archive. */
export interface Capabilities {
  /** The checksums are those of a stream around the entries. If reading stops early, the last entries are unverified. */
  verifiesAfterEntries: boolean;
  /** Listing the entries decodes all of their content, so it costs as much as reading them. */
  listingDecodesAll: boolean;
}

/** What each file or folder in `formats/` exports as `format`. Its methods say what it can do. */
export interface Format {
  /** Absent, or giving undefined, if entries are found only by reading the archive in order. */
  list?(source: ByteSource, layout: Layout, context: ReadContext): Promise<Directory | undefined>;
  read(source: ByteSource, layout: Layout, context: ReadContext, request: ReadRequest): Promise<EntryReader>;
  /** Absent if the format needs to seek. */
  readStream?(chunks: AsyncIterable<Uint8Array>, layout: Layout, context: ReadContext): Promise<EntryReader>;
  /**
   * The stream that holds a listed entry, or with no `entry`, the one that holds the whole archive. Undefined if work
   * cannot start in its middle, as with an encrypted entry. It reads nothing.
   */
  locate?(source: ByteSource, layout: Layout, context: ReadContext, entry?: ListedEntry): Promise<Stream | undefined>;
}

/** A run of an archive's bytes that decodes to content, and that several workers may share. */
export interface Stream {
  /** Its name in the table of codecs. Absent if the content is stored as it is. */
  codec?: string | undefined;
  length: number;
  open(): Promise<OpenStream>;
  content: OneEntry | EntriesWithHeaders;
  /** It is all of the archive's bytes, and not those of one listed entry. */
  isWholeFile?: boolean | undefined;
}

export interface OpenStream {
  bytes: ByteSource;
  /** Where the bytes start in the source. Absent if they lie in other volumes. */
  offsetInSource?: number | undefined;
}

export interface OneEntry {
  entry: EntryInfo;
  /** Throws unless the entry may have this CRC-32. Absent if only the codec has a checksum. */
  verify?(crc32: number): void;
}

/** Content in which each entry follows a header, as in a tar. */
export interface EntriesWithHeaders {
  /** At most this many bytes of the content are headers and padding, which do not count towards the limits. */
  uncountedBytes: number;
  /** Carries on from `saved`, if that is given. */
  collector(start: CollectorStart, saved?: Saved): HeaderCollector;
  /** Gives what a reader would that read the content in order, or throws `CannotSplit`. */
  list(headers: KeptHeaders): AsyncIterable<ListedEntry>;
}

export interface CollectorStart {
  /** The offset in the content of the first byte that the collector gets. Undefined if that is not known yet. */
  offset: number | undefined;
  /** Whether content can be passed over unread. The collector then asks only for what follows a header's data. */
  canSeek: boolean;
  /** Takes bytes to keep, in order. If the start's offset is not known, theirs count from it. */
  keep(offset: number, bytes: Uint8Array): void;
}

/** Picks all that may be a header out of one piece of the content. It cannot tell which are the archive's own. */
export interface HeaderCollector {
  /** The offset of the bytes that `push` wants next. */
  readonly wanted: number;
  /** About how many entries it has seen. */
  readonly count: number;
  push(bytes: Uint8Array): void;
  /** Called after the piece's last byte. */
  end(): void;
  save(): Saved;
}

/** What the collectors of all pieces kept. */
export interface KeptHeaders {
  /** The length of the content. */
  size: number;
  /** From this offset on, the content is known to be all zeros. */
  zerosFrom: number;
  /** One or more bytes from `offset` on. What was not kept is fetched, which is slow. Undefined at the end. */
  readAt(offset: number): Promise<Uint8Array | undefined>;
  /** The content's bytes in a range, with zeros in place of those that were not kept. */
  outline(offset: number, length: number): Promise<Buffer>;
}

/** Where an entry lies in the content of a stream. */
export interface Extent {
  offset: number;
  length: number;
  /** For a sparse file: the offset and length in the file of each stretch of the stored bytes. */
  map?: number[] | undefined;
}
