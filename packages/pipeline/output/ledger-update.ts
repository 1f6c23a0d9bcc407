import { inOrder } from '../../archive/index.js';
import { type Concluded, heldBack, type Sparing, sparingOf } from '../finish/proof.js';
import type { Scratch } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { FIRST_PLACE, JobResults, type Place } from '../rounds/results.js';
import { WorkPool } from '../runtime/work-pool.js';
import { MAX_BATCH_KEYS } from '../s3/delete.js';
import { ArchivePaths, type SavedArchivePaths } from './archive-paths.js';
import { describeChunk, Ledger, type LedgerChunk, type LedgerHead, type LedgerRow } from './ledger.js';
import { Pruner, type PruneState } from './prune.js';
import { type SearchState, StraySearch } from './stray-search.js';
import { clearSuspects, readSuspects } from './strays.js';

export interface LedgerState {
  /** The job's next results to read. Undefined once all have been read. */
  place?: Place | undefined;
  /** The next row of the ledger before. */
  earlier: { chunk: number; row: number };
  chunks: LedgerChunk[];
  unwritten: LedgerRow[];
  /** The paths that the job's archive has. */
  paths?: SavedArchivePaths | undefined;
  pruning?: PruneState | undefined;
  strays?: SearchState | undefined;
  /** Whether `Sparing` has kept a file. */
  hasSpared?: boolean;
}

const CHUNK_ROWS = 5000;
/** A chunk takes a few MiB of the heap, and the heap grows to a multiple of what it holds. */
const READ_AHEAD = 2;
const WRITES_AT_ONCE = 4;

/**
 * Writes the ledger anew, in short steps: first the files of this job, then those of the ledger before that the job
 * has not extracted. With `prunes`, it deletes those instead, unless the archive may still have them. It then does the same
 * with the objects of earlier jobs that never reached a ledger.
 */
export class LedgerUpdate {
  private readonly ledger: Ledger;
  private readonly pruner: Pruner | undefined;
  private readonly sparing: Sparing | undefined;
  private readonly writes = new WorkPool(WRITES_AT_ONCE);
  private paths = new ArchivePaths();
  private side: LedgerHead['side'] = 0;

  constructor(
    private readonly services: Services,
    private readonly job: Concluded,
    private readonly scratch: Scratch,
    private readonly prunes: boolean,
    private readonly state: LedgerState = {
      place: FIRST_PLACE,
      earlier: { chunk: 0, row: 0 },
      chunks: [],
      unwritten: [],
    },
  ) {
    this.sparing = prunes ? sparingOf(job) : undefined;
    this.ledger = new Ledger(services, job.source.key, job);
    // What has been pruned already must be listed, even if a deployment has turned pruning off since.
    this.pruner = prunes || state.pruning ? new Pruner(services, job, scratch, state.pruning) : undefined;
  }

  /** Ends with the new ledger's head. */
  async *steps(): AsyncGenerator<void, LedgerHead> {
    const { job, state, ledger, pruner } = this;
    const results = state.place && new JobResults(this.services, job).from(state.place);
    const before = await ledger.readHead();
    if (before?.job === job.id) return before;
    this.side = before?.side === 0 ? 1 : 0;
    if (state.paths) this.paths = await ArchivePaths.load(this.scratch, state.paths);
    if (results) yield* this.addOwn(results);
    // Without pruning, a file that the archive no longer has is of no more interest.
    if (before && (job.workflow?.prune || job.conclusion.state !== 'succeeded')) yield* this.addEarlier(before);
    if (this.prunes) yield* this.addStrays();
    await this.flush();
    await this.writes.drain();
    const refused = pruner?.state.refused;
    const message = `The output bucket refused to delete ${refused} of the files that the archive no longer has. The next upload tries again.`;
    const warnings = refused ? [{ code: 'delete_denied', message }] : [];
    if (this.sparing && state.hasSpared) warnings.push(heldBack('prune', this.sparing.why));
    const head = { job: job.id, side: this.side, chunks: state.chunks, pruned: await pruner?.end(), warnings };
    await ledger.writeHead(head);
    if (state.strays?.isDone) await clearSuspects(this.services, job, state.strays.suspects);
    return head;
  }

  async save(name: string): Promise<LedgerState> {
    const { state, paths } = this;
    await this.writes.drain();
    state.paths = await paths.save(this.scratch, name, state.paths);
    return { ...state, pruning: await this.pruner?.save() };
  }

  private async *addOwn(batches: ReturnType<JobResults['from']>): AsyncGenerator<void> {
    const { state, paths } = this;
    for await (const { results, next } of batches) {
      for (const result of results) {
        if (!('entry' in result)) continue;
        const { path, size = 0, crc32 = '0' } = result.entry;
        paths.note(result, this.job.plan.nesting?.anyName);
        if (result.ledger)
          state.unwritten.push([path, size, Number.parseInt(crc32, 16), result.etag ?? '', ...result.ledger]);
      }
      if (state.unwritten.length >= CHUNK_ROWS) await this.flush();
      state.place = next;
      yield;
    }
    state.place = undefined;
  }

  private async *addEarlier({ side, chunks }: LedgerHead): AsyncGenerator<void> {
    const { earlier } = this.state;
    const unread = [...chunks.keys()].slice(earlier.chunk);
    for await (const [chunk, rows] of inOrder(unread, (number) => this.ledger.readChunk(side, number), READ_AHEAD)) {
      if (chunk > earlier.chunk) Object.assign(earlier, { chunk, row: 0 });
      while (earlier.row < rows.length) {
        earlier.row = await this.keepOrPrune(rows, earlier.row, `prune-${earlier.chunk}-${earlier.row}`);
        yield;
      }
    }
  }

  private async *addStrays(): AsyncGenerator<void> {
    const { services, job, state, paths } = this;
    state.strays ??= { suspects: await readSuspects(services, job), pages: 0 };
    const search = new StraySearch(services, job, this.scratch, state.strays);
    while (state.strays.suspects.length > 0 && !state.strays.isDone) {
      // A page of the listing is no longer than a batch.
      const { rows, name } = await search.next((path) => paths.fateOf(path) !== 'extracted');
      await this.keepOrPrune(rows, 0, name);
      yield;
    }
  }

  /** Takes rows from `start` until it has a batch to prune, and gives the number of the next row. */
  private async keepOrPrune(rows: LedgerRow[], start: number, name: string): Promise<number> {
    const { state, paths, pruner } = this;
    // Of two rows with one path, the later counts.
    const lacking = new Map<string, LedgerRow>();
    let next = start;
    for (; next < rows.length && lacking.size < MAX_BATCH_KEYS; next++) {
      const row = rows[next] as LedgerRow;
      const fate = paths.fateOf(row[0]);
      const isSpared = fate === 'lacking' && this.sparing?.spares(row[0]) === true;
      state.hasSpared ||= isSpared;
      if (fate === 'lacking' && this.prunes && !isSpared) lacking.set(row[0], row);
      else if (fate !== 'extracted') state.unwritten.push(row);
    }
    const refused = pruner && lacking.size > 0 ? await pruner.prune([...lacking.values()], name) : [];
    for (const [path] of refused) paths.keep(path);
    state.unwritten.push(...refused);
    if (state.unwritten.length >= CHUNK_ROWS) await this.flush();
    return next;
  }

  private async flush(): Promise<void> {
    const { chunks, unwritten } = this.state;
    if (unwritten.length === 0) return;
    const rows = unwritten.splice(0);
    const chunk = chunks.push(describeChunk(rows)) - 1;
    await this.writes.start(0, () => this.ledger.writeChunk(this.side, chunk, rows));
  }
}
