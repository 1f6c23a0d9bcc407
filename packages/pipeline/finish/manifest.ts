import type { Job, Problem } from '../../contract/index.js';
import { MAX_EVENT_BYTES } from '../jobs/messages.js';
import { quote } from '../jobs/problems.js';
import type { JobRecord } from '../jobs/record.js';
import { type ManifestSummary, ReportUpload, type SavedManifest } from '../jobs/reports.js';
import type { EntryResult } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';
import { runningProgress } from '../jobs/view.js';
import { type Ending, type Findings, type Report, stoppedEnding } from '../lifecycle/ending.js';
import { JobError } from '../runtime/errors.js';

export const emptyManifest = (totals: Job['totals']): SavedManifest => ({
  summary: { totals: { ...totals }, lines: 0, text: '' },
});

export function addToSummary(summary: ManifestSummary, results: EntryResult[]): void {
  const { totals } = summary;
  for (const { entry } of results) {
    totals[entry.status] = (totals[entry.status] ?? 0) + 1;
    if (entry.container !== undefined) summary.innerLines = (summary.innerLines ?? 0) + 1;
    if (entry.status === 'failed') summary.firstFailure ??= entry;
    else if (entry.error) summary.kept = { count: (summary.kept?.count ?? 0) + 1, first: summary.kept?.first ?? entry };
    if (entry.status !== 'failed' && entry.status !== 'skipped') totals.bytes += entry.size ?? 0;
  }
  summary.lines += results.length;
}

/** Writes a manifest as its lines come, and says from those lines how the job ends. */
export class Manifest implements Report {
  private readonly upload: ReportUpload;
  /** Whether a checkpoint names the multipart upload, so that the next attempt needs it. */
  private readonly isNeededAgain: boolean;

  constructor(
    services: Services,
    private readonly job: JobRecord,
    private readonly saved: SavedManifest,
  ) {
    this.upload = new ReportUpload(services, job.id, 'manifest', saved.upload);
    this.isNeededAgain = saved.upload?.uploadId !== undefined;
  }

  async add(results: EntryResult[]): Promise<void> {
    const { summary } = this.saved;
    const text = await this.upload.addLines(results.map(({ entry }) => entry));
    summary.text = this.upload.size < MAX_EVENT_BYTES ? `${summary.text}${text}` : undefined;
  }

  async save(): Promise<void> {
    this.saved.upload = await this.upload.save();
  }

  async end({ isComplete, warnings, archiveError, account }: Findings): Promise<Ending> {
    const { job, upload } = this;
    const { summary } = this.saved;
    // All finishers of a job write the same lines.
    if ((await upload.publish()) !== upload.size) {
      throw new JobError('internal', "Something else aborted the manifest's upload. Retry the job.");
    }
    const { totals, text } = summary;
    const written = { totals, manifest: { ...upload.address, bytes: upload.size }, manifestText: text, warnings };
    if (!isComplete) return { ...written, ...stoppedEnding(job) };
    const error = archiveError ?? entriesError(summary) ?? countError(job, summary) ?? keptError(summary);
    const progress = finalProgress(job, summary, archiveError === undefined);
    if (!error) return { ...written, progress, state: 'succeeded', account };
    return { ...written, progress, error, state: totals.extracted > 0 ? 'partial' : 'failed' };
  }

  async abandon(): Promise<void> {
    if (!this.isNeededAgain) await this.upload.abort().catch(() => undefined);
  }
}

function entriesError({ firstFailure, totals, lines }: ManifestSummary): Problem | undefined {
  if (!firstFailure?.error) return undefined;
  const { code, message } = firstFailure.error;
  const which = totals.failed === 1 ? 'It is' : 'The first is';
  const path = quote(firstFailure.path);
  return { code, message: `${totals.failed} of ${lines} entries failed. ${which} ${path}: ${message}` };
}

function keptError({ kept }: ManifestSummary): Problem | undefined {
  if (!kept?.first.error) return undefined;
  const { code, message } = kept.first.error;
  const which =
    kept.count === 1
      ? 'An inner archive was kept whole. It is'
      : `${kept.count} inner archives were kept whole. The first is`;
  return { code, message: `${which} ${quote(kept.first.path)}: ${message}` };
}

/** A last guard against a reader that ends early without saying so. */
function countError({ plan }: JobRecord, summary: ManifestSummary): Problem | undefined {
  const lines = summary.lines - (summary.innerLines ?? 0);
  if (!plan?.listed || lines === plan.entriesTotal) return undefined;
  return {
    code: 'internal',
    message: `The archive lists ${plan.entriesTotal} entries, but ${lines} were read. This is a bug: please report it.`,
  };
}

function finalProgress(job: JobRecord, { lines }: ManifestSummary, readToTheEnd: boolean): Job['progress'] {
  const running = runningProgress(job);
  const entriesDone = Math.max(running.entriesDone, lines);
  if (!readToTheEnd) return { ...running, entriesDone };
  const bytes = Math.max(running.bytesDone, running.bytesTotal ?? 0);
  return { entriesDone, entriesTotal: entriesDone, bytesDone: bytes, bytesTotal: bytes, percent: 100 };
}
