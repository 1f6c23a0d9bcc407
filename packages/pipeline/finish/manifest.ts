import type { Entry, Job } from '../../contract/index.js';
import { FORMAT_VERSION, type Outcome } from '../jobs/record.js';
import type { EntryResult } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import type { ObjectAddress } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { partBytes } from '../s3/multipart.js';
import { type SavedUpload, Upload } from '../s3/upload.js';
import { abortManifestUploads, manifestAddress } from './end.js';
import { MAX_EVENT_BYTES } from './event.js';

/** What the lines so far add up to. */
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

export interface SavedManifest {
  summary: ManifestSummary;
  upload?: SavedUpload;
  /** For the job of an inner archive, which stores results in place of a manifest: how many objects of them count. */
  chunks?: number;
}

const EXPECTED = { most: 64 * 2 ** 30 };

export function emptyManifest(totals: Job['totals']): SavedManifest {
  return { summary: { totals: { ...totals }, lines: 0, text: '' } };
}

export function addToSummary(summary: ManifestSummary, entries: Entry[]): void {
  const { totals } = summary;
  for (const entry of entries) {
    totals[entry.status] = (totals[entry.status] ?? 0) + 1;
    if (entry.container !== undefined) summary.innerLines = (summary.innerLines ?? 0) + 1;
    if (entry.status === 'failed') summary.firstFailure ??= entry;
    else if (entry.error) summary.kept = { count: (summary.kept?.count ?? 0) + 1, first: summary.kept?.first ?? entry };
    if (entry.status !== 'failed' && entry.status !== 'skipped') totals.bytes += entry.size ?? 0;
  }
  summary.lines += entries.length;
}

/** Writes a manifest as its lines come. Another invocation can carry it on. */
export class ManifestWriter {
  readonly summary: ManifestSummary;
  private readonly address: ObjectAddress;
  private readonly upload: Upload;
  private readonly wasSaved: boolean;

  constructor(
    private readonly services: Services,
    private readonly jobId: string,
    { summary, upload }: SavedManifest,
  ) {
    this.summary = summary;
    this.address = manifestAddress(services, jobId);
    const metadata = { 'uncrate-format': `${FORMAT_VERSION}` };
    const target = { ...this.address, contentType: 'application/x-ndjson', metadata };
    this.upload = new Upload(services, new WorkPool(), target, EXPECTED, upload);
    this.wasSaved = upload?.uploadId !== undefined;
  }

  async add(results: EntryResult[]): Promise<void> {
    const { summary, upload } = this;
    const entries = results.map(({ entry }) => entry);
    addToSummary(summary, entries);
    const piece = entries.map((entry) => `${JSON.stringify(entry)}\n`).join('');
    await upload.write(Buffer.from(piece));
    summary.text = upload.size < MAX_EVENT_BYTES ? `${summary.text}${piece}` : undefined;
  }

  async save(): Promise<SavedManifest> {
    return { summary: this.summary, upload: await this.upload.save() };
  }

  /** Makes the manifest appear. */
  async end(): Promise<Outcome['manifest']> {
    const { services, address, upload } = this;
    // Another finisher of the job may have completed it. They all write the same lines.
    const exists =
      (await upload.end()) !== undefined || (await headObject(services, address))?.ContentLength === upload.size;
    if (!exists) throw new JobError('internal', "Something else aborted the manifest's upload. Retry the job.");
    if (upload.size > partBytes(1, EXPECTED)) await abortManifestUploads(services, this.jobId);
    return { ...address, bytes: upload.size };
  }

  /** Leaves an upload that a checkpoint names, since the next attempt needs it. */
  async abandon(): Promise<void> {
    if (!this.wasSaved) await this.upload.abort().catch(() => undefined);
  }
}
