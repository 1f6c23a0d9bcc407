import { inOrder } from '../../archive/index.js';
import { fingerprintOf, headersIn, MARKS, sealOf } from '../jobs/marks.js';
import type { JobRecord } from '../jobs/record.js';
import { scratchOf } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { unlessDenied } from '../runtime/errors.js';
import { unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { type ListedObject, listPage } from '../s3/list.js';
import type { LedgerRow } from './ledger.js';
import type { Suspect } from './strays.js';

export interface SearchState {
  suspects: Suspect[];
  /** How many pages of the listing have been dealt with. */
  pages: number;
  /** Where the listing goes on. */
  token?: string | undefined;
  isDone?: boolean;
}

interface SearchedPage {
  rows: LedgerRow[];
  /** Absent on the last page. */
  token?: string | undefined;
  wasDenied?: boolean;
}

/** A HEAD gives no CRC-32 without a further permission. `skipUnchanged` does not trust a row that has this one. */
const UNKNOWN_CRC = -1;

/** Lists the output prefix for the objects that earlier jobs of the key wrote, and that no ledger has. */
export class StraySearch {
  private readonly prefix: string;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,

    private readonly state: SearchState,
  ) {
    this.prefix = job.output.prefix ?? '';
  }

  /** Gives ledger rows for the strays of the next page, and a name that they have again if this is repeated. */
  async next(isWanted: (path: string) => boolean): Promise<{ rows: LedgerRow[]; name: string }> {
    const { state } = this;
    const name = `strays-${state.pages}`;
    // After a crash, the listing would lack the strays that were already deleted, and they would not be reported.
    const page: SearchedPage = JSON.parse(
      await scratchOf(this.services, this.job).agreeOn(name, JSON.stringify(await this.search(isWanted))),
    );
    Object.assign(state, { pages: state.pages + 1, token: page.token, isDone: page.token === undefined });
    // The suspects are not cleared, so that the next job searches again.
    if (page.wasDenied) state.suspects = [];
    return { rows: page.rows, name: `prune-${name}` };
  }

  private async search(isWanted: (path: string) => boolean): Promise<SearchedPage> {
    const { services, job, prefix, state } = this;
    const page = await listPage(services, job.output.bucket, prefix, { token: state.token }).catch(unlessDenied);
    if (!page) return { rows: [], wasDenied: true };
    const candidates = page.objects.filter(
      ({ key, modified }) => this.suspectsAt(modified).length > 0 && isWanted(key.slice(prefix.length)),
    );
    const rows: LedgerRow[] = [];
    for await (const [, row] of inOrder(candidates, (object) => this.rowIfStray(object))) if (row) rows.push(row);
    return { rows, token: page.next };
  }

  /** A copy of a job's object has the job's marks too. Only the seal and the time show that the job itself wrote it. */
  private async rowIfStray({ key }: ListedObject): Promise<LedgerRow | undefined> {
    // An object that cannot be read is encrypted with someone else's key.
    const head = await headObject(this.services, { bucket: this.job.output.bucket, key }).catch(unlessDenied);
    const seal = head?.Metadata?.[MARKS.seal];
    if (!head || !seal) return undefined;
    const [size, modified] = [head.ContentLength ?? 0, Number(head.LastModified)];
    const headers = fingerprintOf(headersIn(head));
    const isSealedBy = ({ job }: Suspect): boolean =>
      [size, undefined].some((known) => sealOf(job, key, headers, known) === seal);
    if (!this.suspectsAt(modified).some(isSealedBy)) return undefined;
    return [key.slice(this.prefix.length), size, UNKNOWN_CRC, unquote(head.ETag), headers, modified];
  }

  private suspectsAt(time: number): Suspect[] {
    return this.state.suspects.filter(({ from, until }) => from <= time && time <= until);
  }
}
