// Reads one HTTP/1.1 answer (RFC 9112) from the bytes of a connection.

/** Names are in lower case. */
export type Headers = Map<string, string>;

/** Says what to do with a body, once the headers before it are known. */
export type BodyReader = (status: number, headers: Headers) => BodySink | undefined;

export interface BodySink {
  /** A longer body is an error. */
  mostBytes: number;
  /** The chunk's memory is used again once this returns. */
  write(chunk: Buffer): void;
}

/** For the headers, with any interim answers before them, and for the text between two chunks. */
const MOST_TEXT_BYTES = 64 << 10;
/** A body that nobody wants, such as that of an error, is still read, so that the connection can be used again. */
const DISCARD: BodySink = { mostBytes: 64 << 10, write: () => undefined };
const STATUS_LINE = /^HTTP\/1\.([01]) (\d{3})(?: |$)/;
const CHUNK_LINE = /^([\da-f]{1,12})[ \t]*(?:;.*)?$/i;
const LINE_END = Buffer.from('\r\n');
const HEAD_END = Buffer.from('\r\n\r\n');

type Expecting = 'head' | 'body' | 'bodyUntilClose' | 'chunkSize' | 'chunk' | 'chunkEnd' | 'trailer' | 'nothing';

export class AnswerParser {
  status = 0;
  headers: Headers = new Map();
  /** Whether the connection may carry another request after this answer. */
  keepsAlive = false;
  private expecting: Expecting = 'head';
  private sink = DISCARD;
  private bodyBytes = 0;
  /** What is left of the body, or of the current chunk. */
  private dueBytes = 0;
  private textBytes = 0;
  /** The start of a text whose end has not come yet. */
  private held: Buffer | undefined;

  constructor(private readonly readBody?: BodyReader) {}

  /** Whether the answer is whole if the server closes the connection now. */
  get endsAtClose(): boolean {
    return this.expecting === 'bodyUntilClose';
  }

  /** Takes the next bytes, and keeps no reference to them. True once the answer is whole. Throws if it is invalid. */
  take(input: Buffer): boolean {
    const bytes = this.held ? Buffer.concat([this.held, input]) : input;
    this.held = undefined;
    let at = 0;
    while (at < bytes.length && this.expecting !== 'nothing') {
      const isData = this.expecting === 'body' || this.expecting === 'chunk' || this.endsAtClose;
      at = isData ? this.takeData(bytes, at) : this.takeText(bytes, at);
    }
    // Bytes after the answer would be taken for the start of the next one.
    if (at < bytes.length) this.keepsAlive = false;
    return this.expecting === 'nothing';
  }

  private takeData(bytes: Buffer, at: number): number {
    const end = Math.min(bytes.length, at + this.dueBytes);
    this.dueBytes -= end - at;
    this.bodyBytes += end - at;
    if (this.bodyBytes > this.sink.mostBytes) throw invalid('has too long a body');
    this.sink.write(bytes.subarray(at, end));
    if (this.dueBytes === 0) this.expecting = this.expecting === 'chunk' ? 'chunkEnd' : 'nothing';
    return end;
  }

  private takeText(bytes: Buffer, at: number): number {
    const ending = this.expecting === 'head' ? HEAD_END : LINE_END;
    const end = bytes.indexOf(ending, at);
    const next = end < 0 ? bytes.length : end + ending.length;
    if (this.textBytes + next - at > MOST_TEXT_BYTES) throw invalid('has too many headers');
    if (end < 0) {
      this.held = Buffer.from(bytes.subarray(at));
      return next;
    }
    this.textBytes += next - at;
    const text = bytes.toString('latin1', at, end);
    if (this.expecting === 'head') this.readHead(text);
    else this.readChunkLine(text);
    return next;
  }

  private readHead(text: string): void {
    const lines = text.split('\r\n');
    const found = STATUS_LINE.exec(lines[0] as string);
    if (!found) throw invalid('has no status');
    const status = Number(found[2]);
    if (status < 200) return;
    const { headers } = this;
    for (let number = 1; number < lines.length; number++) {
      const line = lines[number] as string;
      const colon = line.indexOf(':');
      if (colon < 1) throw invalid('has a header with no name');
      const name = line.slice(0, colon).toLowerCase();
      const value = line.slice(colon + 1).trim();
      headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
    }
    this.status = status;
    this.keepsAlive = found[1] === '1' && !/close/i.test(headers.get('connection') ?? '');
    this.expectBody();
    this.sink = this.readBody?.(status, headers) ?? DISCARD;
  }

  /** RFC 9112, 6.3. */
  private expectBody(): void {
    const coding = this.headers.get('transfer-encoding');
    const length = this.headers.get('content-length');
    if (this.status === 204 || this.status === 304) this.expecting = 'nothing';
    else if (coding !== undefined) {
      if (coding.toLowerCase() !== 'chunked' || length !== undefined) throw invalid('has no clear length');
      this.expecting = 'chunkSize';
    } else if (length !== undefined) {
      if (!/^\d{1,15}$/.test(length)) throw invalid('has no clear length');
      this.dueBytes = Number(length);
      this.expecting = this.dueBytes > 0 ? 'body' : 'nothing';
    } else {
      this.dueBytes = Number.POSITIVE_INFINITY;
      this.keepsAlive = false;
      this.expecting = 'bodyUntilClose';
    }
  }

  /** RFC 9112, 7.1. */
  private readChunkLine(line: string): void {
    if (this.expecting === 'trailer') {
      if (line === '') this.expecting = 'nothing';
    } else if (this.expecting === 'chunkEnd') {
      if (line !== '') throw invalid('has a chunk that is longer than it says');
      this.expecting = 'chunkSize';
    } else {
      const size = CHUNK_LINE.exec(line)?.[1];
      if (size === undefined) throw invalid('has a chunk with no size');
      this.dueBytes = Number.parseInt(size, 16);
      this.textBytes = 0;
      this.expecting = this.dueBytes > 0 ? 'chunk' : 'trailer';
    }
  }
}

function invalid(what: string): Error {
  return new Error(`The HTTP answer ${what}.`);
}
