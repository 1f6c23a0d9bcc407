import { inOrder } from '../../archive/index.js';
import type { ConcludedJob } from '../jobs/record.js';
import { type Batches, FIRST_PLACE, type Place, type ResultSource } from '../jobs/results.js';
import { type Scratch, scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { WorkPool } from '../runtime/work-pool.js';
import { MAX_BATCH_KEYS } from '../s3/delete.js';
import type { Step } from '../tasks/steps.js';
import { ArchivePaths, type SavedArchivePaths, type Sparing } from './archive-paths.js';
import { describeChunk, Ledger, type LedgerChunk, type LedgerHead, type LedgerRow } from './ledger.js';
import { notPruned, Pruner, type PruneState } from './prune.js';
import { clearSuspects, readSuspects, type SearchState, searchStrays } from './strays.js';

export interface LedgerState {
  /** The job's next results to read. Undefined once all have been read. */
  place?: Place | undefined;
  /** The next row of the earlier ledger. */
  earlier: { chunk: number; row: number };
  chunks: LedgerChunk[];
  unwritten: LedgerRow[];
  /** The paths that the job's archive has. */
  paths?: SavedArchivePaths | undefined;
  pruning?: PruneState | undefined;
  strays?: SearchState | undefined;
  /** Whether `Sparing.doubt` has kept a file. */
  hasSpared?: boolean;
}

export const newLedgerState = (): LedgerState => ({
  place: FIRST_PLACE,
  earlier: { chunk: 0, row: 0 },
  chunks: [],
  unwritten: [],
});

const CHUNK_ROWS = 5000;
/** A chunk takes a few MiB of the heap, and the heap grows to a multiple of what it holds. */
const READ_AHEAD = 2;
const WRITES_AT_ONCE = 4;

/**
 * Writes the ledger anew. The job's own files come first, and then the files of the earlier ledger that the job has not
 * extracted. With `prunes`, those files are deleted instead, unless they are spared, and so are the strays of earlier jobs.
 */
export class LedgerUpdate {
  private readonly ledger: Ledger;
  private readonly pruner: Pruner | undefined;
  private readonly scratch: Scratch;
  private readonly pause = { save: () => this.save() };
  private readonly writes = new WorkPool(WRITES_AT_ONCE);
  private paths = new ArchivePaths();
  private side: LedgerHead['side'] = 0;

  constructor(
    private readonly services: Services,
    private readonly job: ConcludedJob,
    private readonly state: LedgerState,
    private readonly options: { prunes: boolean; sparing: Sparing; openResults(): ResultSource },
  ) {
    this.scratch = scratchOf(services, job);
    this.ledger = new Ledger(services, job.source.key, job);
    if (options.prunes) state.pruning ??= { count: 0, refused: 0 };
    // What has been pruned already must be listed, even if a deployment has turned pruning off since.
    this.pruner = state.pruning && new Pruner(services, job, state.pruning);
  }

  /** Ends with the new ledger's head. */
  async *run(): Step<LedgerHead> {
    const { job, state, ledger, pruner } = this;

    const own = state.place && this.options.openResults().from(state.place);
    const before = await ledger.readHead();
    if (before?.job === job.id) return before;
    this.side = before?.side === 0 ? 1 : 0;
    if (state.paths) this.paths = await ArchivePaths.load(this.scratch, state.paths);
    if (own) yield* this.addOwn(own);
    // Without pruning, a file that the archive no longer has is of no more interest.
    if (before && (job.workflow?.prune || job.conclusion.state !== 'succeeded')) yield* this.addEarlier(before);
    if (this.options.prunes) yield* this.addStrays();
    await this.flush();
    await this.writes.drain();
    const refused = state.pruning?.refused;
    const message = `The output bucket refused to delete ${refused} of the files that the archive no longer has. The next upload tries again.`;
    const warnings = refused ? [{ code: 'delete_denied', message }] : [];
    const { doubt } = this.options.sparing;
    if (this.options.prunes && doubt && state.hasSpared) warnings.push(notPruned(doubt.why));
    const head = { job: job.id, side: this.side, chunks: state.chunks, pruned: await pruner?.end(), warnings };
    await ledger.writeHead(head);
    if (state.strays?.isDone) await clearSuspects(this.services, job, state.strays.suspects);
    return head;
  }

  private async save(): Promise<void> {
    await this.writes.drain();
    this.state.paths = await this.paths.save(this.scratch, this.state.paths);
    await this.pruner?.save();
  }

  private async *addOwn(batches: Batches): Step {
    const { state, paths } = this;
    for await (const { results, next } of batches) {
      for (const result of results) {
        if (!('entry' in result)) continue;
        const { path, size = 0, crc32 = '0' } = result.entry;
        paths.note(result, this.options.sparing);
        if (!result.ledger) continue;
        state.unwritten.push([path, size, Number.parseInt(crc32, 16), result.etag ?? '', ...result.ledger]);
      }
      if (state.unwritten.length >= CHUNK_ROWS) await this.flush();
      state.place = next;
      yield this.pause;
    }
    state.place = undefined;
  }

  private async *addEarlier({ side, chunks }: LedgerHead): Step {
    const { earlier } = this.state;
    const unread = [...chunks.keys()].slice(earlier.chunk);
    for await (const [chunk, rows] of inOrder(unread, (number) => this.ledger.readChunk(side, number), READ_AHEAD)) {
      if (chunk > earlier.chunk) Object.assign(earlier, { chunk, row: 0 });
      while (earlier.row < rows.length) {
        earlier.row = await this.keepOrPrune(rows, earlier.row, `prune-${earlier.chunk}-${earlier.row}`);
        yield this.pause;
      }
    }
  }

  private async *addStrays(): Step {
    const { services, job, state, paths } = this;
    state.strays ??= { suspects: await readSuspects(services, job), pages: 0 };
    const isWanted = (path: string): boolean => paths.fateOf(path) !== 'extracted';
    for await (const { rows, name } of searchStrays(services, job, state.strays, isWanted)) {
      // A page of the listing is no longer than a batch.
      await this.keepOrPrune(rows, 0, name);
      yield this.pause;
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
      const isDue = fate === 'lacking' && this.options.prunes;
      const isSpared = isDue && this.options.sparing.doubt?.spares(row[0]) === true;
      state.hasSpared ||= isSpared;
      if (isDue && !isSpared) lacking.set(row[0], row);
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
