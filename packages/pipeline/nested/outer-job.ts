import type { Problem } from '../../contract/index.js';
import { queueJob } from '../jobs/messages.js';
import type { PlannedJob } from '../jobs/record.js';
import type { SavedManifest } from '../jobs/reports.js';
import type { Services } from '../jobs/services.js';
import { type Ending, type Recipient, type Report, stoppedEnding } from '../lifecycle/ending.js';
import { flagStrays } from '../output/strays.js';
import { finalLog } from './results.js';
import { warningAbout } from './rules.js';
import { parentOf, signOut } from './tree.js';
import { finalUsage } from './usage.js';

/** An inner job has no manifest and no event. It stores its final results, which its outer job puts into its own. */
export const OUTER_JOB: Recipient = {
  isInCharge: false,
  openReport,
  async record(services, job, { state, warnings = job.warnings, resultChunks, reachedEnd }, outcome) {
    await flagStrays(services, job, resultChunks !== undefined);
    const forOuterJob = { ...outcome, resultChunks, reachedEnd, usage: finalUsage(job) };
    return void (await services.jobs.endInner(job.id, state, forOuterJob, warnings));
  },
  async tell(services, job) {
    await signOut(services, job);
    await queueJob(services, 'finish', parentOf(job).job);
  },
};

function openReport(services: Services, job: PlannedJob, saved: SavedManifest): Report {
  const log = finalLog(services, job.id, saved.chunks ?? 0);
  const save = async (): Promise<void> => {
    await log.flush();
    saved.chunks = log.chunks;
  };
  return {
    save,
    async add(results) {
      for (const result of results) log.add(result);
      await log.flushIfFull();
    },
    // An inner job has succeeded if it ran to its end. The outer job judges its lines.
    async end({ isComplete, reachedEnd, warnings, archiveError: error = null }) {
      await save();
      const { totals } = saved.summary;
      const aboutArchive = (warning: Problem): Problem => warningAbout(parentOf(job).archive.info, warning);
      // If an archive that was to be kept whole has failed its own checksum, the warning that it was kept is untrue.
      const own = job.plan.keepsWhole ? (totals.failed > 0 ? [] : warnings) : warnings.map(aboutArchive);
      const state: Ending = isComplete ? { state: error ? 'failed' : 'succeeded', error } : stoppedEnding(job);
      return { totals, resultChunks: log.chunks, reachedEnd, warnings: own, ...state };
    },
  };
}
