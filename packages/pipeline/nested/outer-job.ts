import type { Ending } from '../finish/end.js';
import { addToSummary, type ManifestSummary, type SavedManifest } from '../finish/manifest.js';
import { hasReachedEnd } from '../finish/proof.js';
import type { ReviewState } from '../finish/review.js';
import { stoppedEnding } from '../finish/verdict.js';
import type { JobRecord } from '../jobs/record.js';
import type { EntryResult, ResultLog } from '../jobs/results.js';
import type { Services } from '../jobs/services.js';
import { finalLog } from './results.js';
import { warningAbout } from './rules.js';

/** The job of an inner archive has no manifest. It stores its final results for that of the outer job. */
export class InnerResultsWriter {
  private readonly summary: ManifestSummary;
  private readonly log: ResultLog;

  constructor(services: Services, jobId: string, { summary, chunks = 0 }: SavedManifest) {
    this.summary = summary;
    this.log = finalLog(services, jobId, chunks);
  }

  async add(results: EntryResult[]): Promise<void> {
    addToSummary(
      this.summary,
      results.map(({ entry }) => entry),
    );
    for (const result of results) this.log.add(result);
    if (this.log.isFull) await this.log.flush();
  }

  async save(): Promise<SavedManifest> {
    await this.log.flush();
    return { summary: this.summary, chunks: this.log.chunks };
  }

  /** It has succeeded if it ran to its end. The outer job judges its lines. */
  async end(job: JobRecord, isComplete: boolean, { warnings, archiveError, account }: ReviewState): Promise<Ending> {
    const { log, summary } = this;
    await log.flush();
    const container = job.plan?.keepsWhole ? undefined : job.parent?.archive.info;
    // An archive that was to be kept whole, and failed its own checksum, has not been kept.
    const standing = job.plan?.keepsWhole && summary.totals.failed > 0 ? [] : warnings;
    return {
      totals: summary.totals,
      resultChunks: log.chunks,
      reachedEnd: hasReachedEnd(job.plan, account),
      warnings: standing.map((warning) => (container ? warningAbout(container, warning) : warning)),
      ...(isComplete
        ? { state: archiveError ? 'failed' : 'succeeded', error: archiveError ?? null }
        : stoppedEnding(job)),
    };
  }
}
