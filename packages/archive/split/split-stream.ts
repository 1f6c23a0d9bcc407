// Takes one stream from its first survey to the point where any worker can read any part of it.
import { Readable } from 'node:stream';
import type { SavedDecoder } from '../codecs/codec.js';
import { CannotSplit, type Piece, type Splitter } from '../codecs/splitter.js';
import { CODECS } from '../codecs/table.js';
import { combineCrc32 } from '../core/crc32.js';
import { ArchiveError, type ArchiveProblem, asProblem, checkSum, mismatch } from '../core/errors.js';
import type {
  Directory,
  EntriesWithHeaders,
  EntryReader,
  OpenStream,
  ReadContext,
  Saved,
  Stream,
} from '../core/format.js';
import { inOrder } from '../core/in-order.js';
import type { ByteSource } from '../core/source.js';
import { type MappedStream, type Mark, PlacedContent, type StreamMap } from './content.js';
import { type ExtentCheckpoint, type ExtentEntry, ExtentReader } from './extent-reader.js';
import { HeadersMissing, type KeptContent, KeptView, type Notebook } from './kept-headers.js';
import {
  codecSurvey,
  decodingSurvey,
  HeaderLog,
  type HeadersNote,
  hoppingSurvey,
  type SavedSurvey,
  type Survey,
  zerosStart,
} from './surveys.js';

/** How far the splitting of a stream has come. Plain JSON. */
export interface SplitState {
  /** Begins the names of the stream's notes. */
  name: string;
  /** How many pieces of equal length it is surveyed in. */
  pieces: number;
  /** The last survey that was asked for. */
  survey?: 'places' | 'headers' | undefined;
  map?: StreamMap | undefined;
}

export interface SplitDirectory extends Directory {
  /** Present if the stream's one checksum is wrong, so that no entry may be written. */
  fault?: ArchiveProblem | undefined;
}

const NOTES_AT_ONCE = 32;
const FETCH_BYTES = 64 << 10;
/** How many headers a listing may read from the stream itself. In a compressed one, each costs a piece's decoding. */
const MOST_FETCHES = { unsurveyed: 12, stored: 2000, compressed: 16 };
/** The zeros that end stored content are looked for in a short tail first. */
const TAIL_BYTES = [64 << 10, 4 << 20];

export function canSplit({ codec }: Stream): boolean {
  return codec === undefined || CODECS[codec]?.split !== undefined;
}

/** Its methods throw `CannotSplit` if the stream has to be read in order after all. */
export class SplitStream {
  private opening: Promise<OpenStream> | undefined;
  private unsurveyed: KeptView | undefined;

  constructor(
    readonly stream: Stream,
    readonly state: SplitState,
    private readonly notebook: Notebook,
    private readonly context: ReadContext,
  ) {}

  get map(): StreamMap {
    return this.state.map ?? { size: this.stream.length, places: [] };
  }

  /**
   * How many pieces one worker should survey at once. A stored piece is one small read after another, and a second
   * compressed one keeps the network busy while the first ends.
   */
  get piecesAtOnce(): number {
    const { codec } = this.stream;
    return codec === undefined ? 4 : CODECS[codec]?.holdsDictionary ? 1 : 2;
  }

  get uncountedBytes(): number {
    return this.headers?.uncountedBytes ?? 0;
  }

  open(): Promise<OpenStream> {
    this.opening ??= this.stream.open();
    return this.opening;
  }

  /** Joins the notes of the survey that has run, if one has. Gives true if every piece must be surveyed (again). */
  async join(): Promise<boolean> {
    const { state, headers } = this;
    const splitter = await this.splitter();
    if (state.survey === 'headers') return false;
    if (splitter?.survey && !state.survey) {
      state.survey = 'places';
      return true;
    }
    if (splitter) state.map ??= await this.joinPlaces(splitter).catch(leaveToReader);
    if (!headers || splitter?.seesContent || (!splitter && (await this.hasFewHeaders(headers)))) return false;
    state.survey = 'headers';
    return true;
  }

  /** Opens the survey that `join` asked for, on one piece. Undefined if the piece needs none. */
  async survey(piece: number, saved?: Saved): Promise<Survey | undefined> {
    const { state, notebook, headers } = this;
    const { inner, headers: savedHeaders } = (saved ?? {}) as SavedSurvey;
    const { bytes } = await this.open();
    const splitter = await this.splitter();
    const range = this.rangeOf(piece);
    const logFrom = (offset: number | undefined): HeaderLog | undefined =>
      headers &&
      new HeaderLog(notebook, this.nameOf('headers', piece), headers, { offset, canSeek: !splitter }, savedHeaders);
    if (splitter?.survey && state.survey === 'places') {
      const store = (note: Saved): Promise<void> => notebook.putValue(this.nameOf('note', piece), { note });
      const survey = await splitter.survey(bytes, range, this.context, inner);
      return codecSurvey(survey, range, store, splitter.seesContent ? logFrom(undefined) : undefined);
    }
    const offset = splitter ? this.map.places.find((place) => place.piece === piece)?.offset : range.from;
    const log = logFrom(offset);
    if (offset === undefined || !log) return undefined;
    return splitter ? decodingSurvey(this.mapped(), offset, log, inner) : hoppingSurvey(bytes, range, log);
  }

  /** The entries, each with its extent. */
  async list(): Promise<SplitDirectory> {
    const { map, state, unsurveyed } = this;
    const headers = this.stream.content;
    if ('entry' in headers) {
      const entry = { ...headers.entry, extent: { offset: 0, length: map.size } };
      // A join fails if anything but padding follows the compressed data.
      if (this.stream.isWholeFile && state.map) this.context.reachedEnd?.();
      return { countHint: 1, entries: Readable.from([entry]) };
    }
    if (unsurveyed) return { countHint: 0, entries: headers.list(unsurveyed) };
    const isStored = this.stream.codec === undefined;
    const starts = isStored ? Array.from({ length: state.pieces }, (_, piece) => ({ piece, offset: 0 })) : map.places;
    const kept = await this.keptContent(isStored ? MOST_FETCHES.stored : MOST_FETCHES.compressed);
    let [countHint, crc] = [0, 0];
    const read = (start: Pick<Mark, 'piece'>): Promise<HeadersNote> =>
      this.notebook.getValue(this.nameOf('headers', start.piece));
    for await (const [{ offset }, note] of inOrder(starts, read)) {
      const base = state.survey === 'places' ? offset : 0;
      for (const batch of note.batches) kept.batches.push({ ...batch, offset: base + batch.offset });
      if (note.zerosFrom !== undefined) kept.zerosFrom = base + note.zerosFrom;
      crc = combineCrc32(crc, note.crc32, note.length);
      countHint += note.entries;
    }
    const fault = isStored ? undefined : this.faultOf(crc);
    if (fault && !map.isOneMember) throw new CannotSplit('the checksum of one of its members is wrong');
    return { countHint, entries: headers.list(new KeptView(this.notebook, kept)), fault };
  }

  read(entries: readonly ExtentEntry[], checkpoint?: Saved): EntryReader {
    // Content with headers has been decoded and verified by a survey.
    return new ExtentReader(this.mapped(), entries, !this.headers, checkpoint as ExtentCheckpoint | undefined);
  }

  /** The CRC-32 that the parts of its one entry must add up to, if they are checked in no other way. */
  get expectedCrc32(): number | undefined {
    const { content } = this.stream;
    return 'entry' in content ? (this.map.crc32 ?? content.entry.crc32) : undefined;
  }

  /** What is wrong with an entry that was read in parts, if this is the CRC-32 of them all. */
  faultOfEntry(crc32: number): ArchiveProblem | undefined {
    return this.headers ? undefined : this.faultOf(crc32);
  }

  private faultOf(crc32: number): ArchiveProblem | undefined {
    const { codec = '', content } = this.stream;
    const { crc32: expected = crc32, isOneMember } = this.map;
    try {
      if (!isOneMember && crc32 !== expected) throw mismatch(codec, 'the CRC-32 of one of its members is wrong');
      checkSum(codec, 'its CRC-32', crc32, expected);
      if ('entry' in content) content.verify?.(crc32);
      return undefined;
    } catch (error) {
      if (error instanceof ArchiveError) return asProblem(error);
      throw error;
    }
  }

  rangeOf(piece: number): Piece {
    const startOf = (index: number): number => Math.floor((index / this.state.pieces) * this.stream.length);
    return { from: startOf(piece), to: startOf(piece + 1) };
  }

  private get headers(): EntriesWithHeaders | undefined {
    const { content } = this.stream;
    return 'list' in content ? content : undefined;
  }

  private async splitter(): Promise<Splitter | undefined> {
    const { codec } = this.stream;
    return codec === undefined ? undefined : (await CODECS[codec]?.split?.())?.splitter;
  }

  private nameOf(what: 'note' | 'place' | 'headers', piece: number): string {
    return `${this.state.name}-${what}-${piece}`;
  }

  private mapped(): MappedStream {
    return {
      codec: this.stream.codec,
      map: this.map,
      context: this.context,
      bytes: async () => (await this.open()).bytes,
      decoderAt: async ({ piece, input }) =>
        input === 0 ? undefined : this.notebook.getValue<SavedDecoder>(this.nameOf('place', piece)),
    };
  }

  private async joinPlaces(splitter: Splitter): Promise<StreamMap> {
    const { notebook, stream } = this;
    const numbers = Array.from({ length: this.state.pieces }, (_, piece) => piece);
    const read = (piece: number): Promise<{ note: Saved }> => notebook.getValue(this.nameOf('note', piece));
    async function* notes(): AsyncGenerator<Saved> {
      for await (const [, { note }] of inOrder(numbers, read)) yield note;
    }
    const pieces = numbers.map((piece) => this.rangeOf(piece));
    const joining = splitter.join((await this.open()).bytes, pieces, notes(), this.context);
    const places: Mark[] = [];
    const storing: Promise<void>[] = [];
    let next = await joining.next();
    for (; !next.done; next = await joining.next()) {
      const { piece, offset, decoder } = next.value;
      // Of two places with no content between them, the first will do.
      if (offset === places.at(-1)?.offset && !splitter.seesContent) continue;
      places.push({ piece, offset, input: decoder?.inputPosition ?? 0 });
      const stored = decoder ? notebook.putValue(this.nameOf('place', piece), decoder) : Promise.resolve();
      stored.catch(() => undefined);
      if (storing.push(stored) > NOTES_AT_ONCE) await storing.shift();
    }
    await Promise.all(storing);
    const declared = 'entry' in stream.content ? stream.content.entry.size : undefined;
    if ((declared ?? next.value.size) !== next.value.size) throw new CannotSplit('it is not as long as it declares');
    if (places.length < 2) throw new CannotSplit('decoding can start only at its first byte');
    return { ...next.value, places };
  }

  /** Whether a few reads reach the last header of stored content, so that it needs no survey. */
  private async hasFewHeaders(headers: EntriesWithHeaders): Promise<boolean> {
    const view = new KeptView(this.notebook, await this.keptContent(MOST_FETCHES.unsurveyed));
    try {
      for await (const _ of headers.list(view));
    } catch (error) {
      if (error instanceof HeadersMissing) return false;
      throw error;
    }
    this.unsurveyed = view;
    return true;
  }

  /** The content before any kept bytes have been added. */
  private async keptContent(mostFetches: number): Promise<KeptContent> {
    const { size } = this.map;
    const zerosFrom = this.stream.codec ? 0 : await zerosAtEnd((await this.open()).bytes);
    const fetch = async (offset: number): Promise<Uint8Array> => {
      const length = Math.min(FETCH_BYTES, size - offset);
      const content = new PlacedContent(this.mapped(), offset + length);
      try {
        while (await content.stepTowards(offset));
        return Buffer.from(await content.read(length));
      } finally {
        await content.close();
      }
    };
    return { size, zerosFrom, batches: [], fetch, mostFetches };
  }
}

/** Damage is reported by a reader that goes through the stream in order, with all that came before it. */
function leaveToReader(error: unknown): never {
  throw error instanceof ArchiveError ? new CannotSplit(`it cannot be decoded (${error.message})`) : error;
}

async function zerosAtEnd(source: ByteSource): Promise<number> {
  let zerosFrom = source.size;
  for (const bytes of TAIL_BYTES) {
    const start = Math.max(0, source.size - bytes);
    zerosFrom = start + zerosStart(await source.readAt(start, source.size - start));
    if (zerosFrom > start) break;
  }
  return zerosFrom;
}
