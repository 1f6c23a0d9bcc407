// What a job does between its manifest and its end: it updates the ledger, prunes, and deletes its archive. By then its
// conclusion is recorded, so nothing is ever deleted for a job that goes on to fail.
import type { Problem } from '../../contract/index.js';
import { SourceDeletion, type SourceState, sourceKept } from '../intake/delete-source.js';
import { clip } from '../jobs/problems.js';
import type { ConcludedJob, Conclusion, JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import type { Ending } from '../lifecycle/ending.js';
import { TreeResults } from '../nested/results.js';
import { sparingOf } from '../nested/sparing.js';
import { keepsLedger } from '../output/ledger.js';
import { type LedgerState, LedgerUpdate, newLedgerState } from '../output/ledger-update.js';
import { notPruned } from '../output/prune.js';
import type { Step } from '../tasks/steps.js';
import { gapInProof, type Removal } from './proof.js';

export interface TidyState {
  ledger?: LedgerState | undefined;
  /** What came of the ledger's update, once that is done. */
  updated?: Pick<Conclusion, 'pruned' | 'warnings'>;
  source?: SourceState;
}

export const tidiesUp = (job: JobRecord): boolean => keepsLedger(job) || job.workflow?.deleteSource === true;

export const hasToTidy = (job: JobRecord, { state, totals }: Ending): boolean =>
  state === 'succeeded' ? tidiesUp(job) : keepsLedger(job) && (totals?.extracted ?? 0) > 0;

export async function* tidyUp(services: Services, job: ConcludedJob, state: TidyState): Step<Ending> {
  const { conclusion } = job;
  const warnings: (Problem | undefined)[] = [];
  const may = (removal: Removal): boolean => {
    // A deployment that turns a setting off also stops the jobs that began with it from deleting.
    const isAsked = job.workflow?.[removal] && services.config.settings[removal];
    if (conclusion.state !== 'succeeded' || !isAsked) return false;
    const gap = gapInProof(job, removal);
    if (gap) warnings.push(removal === 'prune' ? notPruned(gap) : sourceKept(gap));
    return !gap;
  };
  const [prunes, deletes] = [may('prune'), may('deleteSource')];
  state.source ??= { volumes: 0 };
  if (keepsLedger(job) && !state.updated) {
    state.ledger ??= newLedgerState();
    const options = { prunes, sparing: sparingOf(job), openResults: () => new TreeResults(services, job) };
    const { pruned, warnings } = yield* new LedgerUpdate(services, job, state.ledger, options).run();
    Object.assign(state, { ledger: undefined, updated: { pruned, warnings } });
  }
  if (deletes) yield* new SourceDeletion(services, job, state.source).run();
  // The next job of the prefix must not be overtaken by a write or a delete that this invocation abandoned.
  const { requests, now } = services;
  await requests.pause(requests.lateWritesUntil - now());
  warnings.push(...(state.updated?.warnings ?? []), state.source.warning);
  const all = [...(conclusion.warnings ?? []), ...warnings.flatMap((warning) => (warning ? clip(warning) : []))];
  return { ...conclusion, pruned: state.updated?.pruned, warnings: all, isTidy: true };
}
