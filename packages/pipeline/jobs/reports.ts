// The files that tell users what a job did: its manifest, and its list of pruned files. Both are JSON Lines.
import { type Entry, type Job, STATE_PREFIX } from '../../contract/index.js';
import { WorkPool } from '../runtime/work-pool.js';
import type { ObjectAddress } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { abortUploadsUnder, partBytes } from '../s3/multipart.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import { FORMAT_VERSION } from './record.js';
import type { Services } from './services.js';

/** What the manifest's lines so far add up to. */
export interface ManifestSummary {
  totals: Job['totals'];
  lines: number;
  /** How many of them come from inner archives. */
  innerLines?: number;
  firstFailure?: Entry | undefined;
  /** The inner archives that were written whole because of a fault. */
  kept?: { count: number; first: Entry };
  /** The lines themselves, while they might fit in an event. */
  text?: string | undefined;
}

/** A manifest that is not complete yet, as the finisher's checkpoint holds it. */
export interface SavedManifest {
  summary: ManifestSummary;
  upload?: SavedUpload | undefined;
  /** For the job of an inner archive, which stores results in place of a manifest: how many objects of them count. */
  chunks?: number;
}

const EXPECTED = { most: 64 * 2 ** 30 };

/** The upload of one such file. Another invocation can carry it on. */
export class ReportUpload extends Upload {
  readonly address: ObjectAddress;

  constructor(
    private readonly services: Services,
    private readonly job: string,
    kind: 'manifest' | 'pruned',
    saved: SavedUpload | undefined,
  ) {
    const key = `${keyPrefixOf(job)}${kind === 'pruned' ? 'pruned.' : ''}jsonl`;
    const address = { bucket: services.config.stateBucket, key };
    const metadata = kind === 'manifest' ? { 'uncrate-format': `${FORMAT_VERSION}` } : undefined;
    super(services, new WorkPool(), { ...address, contentType: 'application/x-ndjson', metadata }, EXPECTED, saved);
    this.address = address;
  }

  /** Gives the text that it added. */
  async addLines(lines: object[]): Promise<string> {
    const text = lines.map((line) => `${JSON.stringify(line)}\n`).join('');
    await this.write(Buffer.from(text));
    return text;
  }

  /** Makes the file appear, unless another finisher has. Gives its size, or undefined if something else aborted it. */
  async publish(): Promise<number | undefined> {
    const { services, address, size } = this;
    const stored = (await this.end()) === undefined ? (await headObject(services, address))?.ContentLength : size;
    if (size > partBytes(1, EXPECTED)) await abortReportUploads(services, this.job);
    return stored;
  }
}

const keyPrefixOf = (job: string): string => `${STATE_PREFIX.manifests}${job}.`;

/** A large report is a multipart upload. A finisher that is killed leaves it open, and its id is lost. */
export const abortReportUploads = (services: Services, job: string): Promise<void> =>
  abortUploadsUnder(services, services.config.stateBucket, keyPrefixOf(job));
