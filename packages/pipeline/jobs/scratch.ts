import { STATE_PREFIX } from '../../contract/index.js';
import { httpStatus } from '../runtime/errors.js';
import type { ObjectAddress } from '../s3/address.js';
import { deleteObject, deleteObjects } from '../s3/delete.js';
import { readObject } from '../s3/download.js';
import { listPages } from '../s3/list.js';
import { abortUploadsUnder } from '../s3/multipart.js';
import { putObject } from '../s3/put.js';
import { FORMAT_VERSION, type JobRecord } from './record.js';
import type { Services } from './services.js';

export const SCRATCH_ROOT = `${STATE_PREFIX.scratch}v${FORMAT_VERSION}/`;
const BYTES_TAG = '$bytes';
const LARGE_PIECE_BYTES = 8 * 2 ** 20;

export const scratchFolder = (job: string, name: string): string => `${SCRATCH_ROOT}${job}/${name}/`;

/** One plan's working files in the state bucket. */
export class Scratch {
  private readonly folder: string;

  constructor(
    private readonly services: Services,
    job: string,
    readonly planToken: string,
  ) {
    this.folder = scratchFolder(job, planToken);
  }

  address(name: string): ObjectAddress {
    return { bucket: this.services.config.stateBucket, key: this.folder + name };
  }

  async putBytes(name: string, pieces: Uint8Array[]): Promise<void> {
    await putObject(this.services, this.address(name), pieces);
  }

  /** Stores a text unless another task has stored one under this name. Gives the one that counts. */
  async agreeOn(name: string, text: string): Promise<string> {
    try {
      await putObject(this.services, { ...this.address(name), ifAbsent: true }, [Buffer.from(text)]);
      return text;
    } catch (error) {
      if (httpStatus(error) !== 412) throw error;
      return (await this.getBytes(name)).toString();
    }
  }

  getBytes(name: string): Promise<Buffer> {
    return readObject(this.services, this.address(name));
  }

  async delete(name: string): Promise<void> {
    const address = this.address(name);
    await deleteObject(this.services, address.bucket, address);
  }

  /** Deletes all files of the folder, and aborts the uploads to it that a worker left open. */
  async empty(): Promise<void> {
    const { services, folder } = this;
    const { stateBucket } = services.config;
    await abortUploadsUnder(services, stateBucket, folder);
    for await (const objects of listPages(services, stateBucket, folder)) {
      if (objects.length > 0) await deleteObjects(services, stateBucket, objects);
    }
  }

  /** Stores an array in numbered pieces, so that it is never copied whole. */
  async putLarge(name: string, bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length; at += LARGE_PIECE_BYTES) {
      await this.putBytes(`${name}-${at}`, [bytes.subarray(at, at + LARGE_PIECE_BYTES)]);
    }
  }

  /** Reads what `putLarge` stored into an array of the same length. */
  async fillLarge(name: string, bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length; at += LARGE_PIECE_BYTES) bytes.set(await this.getBytes(`${name}-${at}`), at);
  }

  putLines(name: string, lines: LineBuffer): Promise<void> {
    return this.putBytes(name, lines.bytes());
  }

  async getLines(name: string): Promise<string[]> {
    const text = (await this.getBytes(name)).toString();
    return text === '' ? [] : text.split('\n');
  }

  /** JSON values and `Uint8Array`s: a line of JSON, and then the arrays' bytes. */
  async putValue(name: string, value: unknown): Promise<void> {
    const arrays: Uint8Array[] = [];
    let offset = 0;
    const detach = (item: unknown): unknown => {
      if (item instanceof Uint8Array) {
        arrays.push(item);
        offset += item.length;
        return { [BYTES_TAG]: [offset - item.length, offset] };
      }
      if (Array.isArray(item)) return item.map(detach);
      if (typeof item !== 'object' || item === null) return item;
      return Object.fromEntries(Object.entries(item).map(([key, inner]) => [key, detach(inner)]));
    };
    const head = Buffer.from(`${JSON.stringify(detach(value))}\n`);
    await this.putBytes(name, [head, ...arrays]);
  }

  async getValue<Value>(name: string): Promise<Value> {
    const bytes = await this.getBytes(name);
    const arrays = bytes.subarray(bytes.indexOf('\n') + 1);
    return JSON.parse(bytes.toString('utf8', 0, bytes.length - arrays.length), (_, item) =>
      // A copy, so that each array starts at an aligned address.
      Array.isArray(item?.[BYTES_TAG]) ? new Uint8Array(arrays.subarray(...item[BYTES_TAG])) : item,
    );
  }
}

/** The working files of the job's present plan. */
export const scratchOf = (services: Services, { id, plan }: JobRecord): Scratch =>
  new Scratch(services, id, plan?.token ?? '');

const PIECE_CHARACTERS = 64 * 1024;

/** Gathers lines as bytes. As strings they would outlive the young heap, and pile up until a full collection. */
export class LineBuffer {
  lines = 0;
  characters = 0;
  private readonly pieces: Uint8Array[] = [];
  private text = '';

  /** Whether a log should store the lines now. */
  get isFull(): boolean {
    return this.characters >= 2 * 2 ** 20;
  }

  add(line: string): void {
    this.text += this.lines++ > 0 ? `\n${line}` : line;
    this.characters += line.length;
    if (this.text.length >= PIECE_CHARACTERS) this.encode();
  }

  /** The lines, with a newline between each two. */
  bytes(): Uint8Array[] {
    this.encode();
    return this.pieces;
  }

  private encode(): void {
    this.pieces.push(Buffer.from(this.text));
    this.text = '';
  }
}
