// With `skipUnchanged` or `prune`, the state bucket keeps a ledger for each uploaded key and output prefix: the files
// that the jobs of that key have left there. It never expires, and only the job whose turn it is changes it. A row
// says what an object was, so it counts only while S3 shows the object as it was then.
import { STATE_PREFIX } from '../../contract/index.js';
import { type Conclusion, deriveId, FORMAT_VERSION, type JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import type { ObjectAddress } from '../s3/address.js';
import { readObject, unlessGone } from '../s3/download.js';
import { wasThereAt } from '../s3/list.js';
import { putObject } from '../s3/put.js';

/** `headers` is their fingerprint, and `seenAt` a time at which the object was known to be so. */
export type LedgerRow = [path: string, size: number, crc: number, etag: string, headers: number, seenAt: number];

export interface LedgerChunk {
  rows: number;
  /** The lowest and the highest of its paths, so that a task reads only the chunks that it needs. */
  range: [string, string];
}

/** The ledger's first file. Writing it is what makes a new ledger count. */
export interface LedgerHead extends Pick<Conclusion, 'pruned' | 'warnings'> {
  /** The job that wrote it. `pruned` and `warnings` tell that job what it did, if it dies before it has ended. */
  job: string;
  /** Jobs write their chunks to two folders in turn, so that the ledger before stays whole until then. */
  side: 0 | 1;
  chunks: LedgerChunk[];
}

export function keepsLedger({ workflow }: JobRecord): boolean {
  return workflow?.skipUnchanged === true || workflow?.prune === true;
}

/** Whether an object is still the one that a row describes. Some stores give no ETag for a multipart upload. */
export function isAsRecorded(row: LedgerRow, object: { size: number; etag: string; modified: number }): boolean {
  const [, size, , etag, , seenAt] = row;
  return object.size === size && (etag === '' || object.etag === etag) && wasThereAt(object.modified, seenAt);
}

export function describeChunk(rows: LedgerRow[]): LedgerChunk {
  const paths = rows.map(([path]) => path).sort();
  return { rows: rows.length, range: [paths[0] ?? '', paths.at(-1) ?? ''] };
}

export class Ledger {
  private readonly folder: string;

  constructor(
    private readonly services: Services,
    uploadKey: string,
    { output }: JobRecord,
  ) {
    const id = deriveId(uploadKey, output.bucket, output.prefix ?? '');
    this.folder = `${STATE_PREFIX.ledgers}v${FORMAT_VERSION}/${id}/`;
  }

  readHead(): Promise<LedgerHead | undefined> {
    return this.read('head.json');
  }

  writeHead(head: LedgerHead): Promise<void> {
    return this.write('head.json', head);
  }

  /** If someone has deleted the chunk, its files are simply not known any more. */
  async readChunk(side: number, chunk: number): Promise<LedgerRow[]> {
    return (await this.read<LedgerRow[]>(`${side}/${chunk}.json`)) ?? [];
  }

  writeChunk(side: number, chunk: number, rows: LedgerRow[]): Promise<void> {
    return this.write(`${side}/${chunk}.json`, rows);
  }

  private address(name: string): ObjectAddress {
    return { bucket: this.services.config.stateBucket, key: this.folder + name };
  }

  private async read<Value>(name: string): Promise<Value | undefined> {
    const bytes = await readObject(this.services, this.address(name)).catch(unlessGone);
    return bytes && JSON.parse(bytes.toString());
  }

  private async write(name: string, value: unknown): Promise<void> {
    const target = { ...this.address(name), contentType: 'application/json' };
    await putObject(this.services, target, [Buffer.from(JSON.stringify(value))]);
  }
}
