// What the output prefix holds before a hop writes there. A listing shows a thousand objects for the price of a dozen
// HEADs, but neither their CRC-32s nor their headers. The ledger has those, for the objects that nobody has touched.
import { inOrder } from '../../archive/index.js';
import { PathIndex, withRoom } from '../jobs/compact.js';
import { isDenied } from '../runtime/errors.js';
import { listOutput } from '../s3/lean-list.js';
import type { ListedObject } from '../s3/list.js';
import type { Hop } from '../tasks/hop.js';
import { isAsRecorded, Ledger, type LedgerHead } from './ledger.js';

export interface Existing {
  size: number;
  etag: string;
  /** Present if the object is as the ledger describes it. */
  recorded?: { crc: number; headers: number; seenAt: number } | undefined;
}

/** A task's paths are listed in runs of this many, side by side. A page has room for a few other objects among them. */
const RUN_PATHS = 950;
const HEADS_FOR_A_PAGE = 12;
/** Without a list of paths, the prefix is listed from its start, for this many pages and two for each 1,000 known files. */
const SPARE_PAGES = 20;
/** An object takes about 130 bytes here. Those beyond this many are looked at one by one. */
const MOST_OBJECTS = 2_000_000;

/** A row's numbers. `size` is ABSENT or UNKNOWN in place of an object's, and `crc` is -1 until the ledger gives it. */
const FIELD = { size: 0, modified: 1, crc: 2, headers: 3, seenAt: 4 };
const FIELDS = 5;
const [ABSENT, UNKNOWN] = [-1, -2];
const ETAG_BYTES = 40;
const SURROGATE = /[\ud800-\udfff]/;

/** S3 sorts keys by their UTF-8 bytes, which differs from JavaScript's order only where there are surrogates. */
function inKeyOrder(a: string, b: string): number {
  if (SURROGATE.test(a) || SURROGATE.test(b)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : Number(a > b);
}

export class ExistingObjects {
  private readonly prefix: string;
  private readonly rowOfPath: Pick<PathIndex, 'get'> & { set(path: string, row: number): unknown };
  private numbers = new Float64Array(FIELDS * 256);
  private etags = Buffer.alloc(ETAG_BYTES * 256);
  private rows = 0;
  /** Every object up to this path has a row, or with `true`, every object. */
  private listedUpTo: string | true = '';
  private readonly hasTime: () => boolean;

  private constructor(
    private readonly hop: Hop,
    hasList: boolean,
  ) {
    // A task's list is short enough for a map, which is quicker.
    this.rowOfPath = hasList ? new Map<string, number>() : new PathIndex();
    this.prefix = hop.job.output.prefix ?? '';
    const half = hop.millisecondsLeft() / 2;
    this.hasTime = () => hop.millisecondsLeft() > half;
  }

  /** Takes at most half of the time that is left. Without `paths`, any path may be asked for. */
  static async load(hop: Hop, uploadKey: string, paths: string[] | undefined): Promise<ExistingObjects> {
    const existing = new ExistingObjects(hop, paths !== undefined);
    const ledger = new Ledger(hop.services, uploadKey, hop.job);
    const sorted = paths && [...new Set(paths)].sort(inKeyOrder);
    try {
      const [head] = await Promise.all([ledger.readHead(), sorted && existing.listPaths(sorted)]);
      const known = hop.progress.entries + (head?.chunks.reduce((sum, { rows }) => sum + rows, 0) ?? 0);
      if (!sorted) await existing.listFromStart(SPARE_PAGES + known / 500);
      if (head) await existing.addLedger(ledger, head, paths);
    } catch (error) {
      // A deployment may have taken the permission away since the job began.
      if (!isDenied(error)) throw error;
    }
    return existing;
  }

  /** Undefined if it takes a HEAD to tell. */
  get(path: string): Existing | 'absent' | undefined {
    const row = this.rowOfPath.get(path);
    const { listedUpTo } = this;
    if (row === undefined) return listedUpTo === true || inKeyOrder(path, listedUpTo) <= 0 ? 'absent' : undefined;
    const [size = 0, , crc = -1, headers = 0, seenAt = 0] = this.numbers.subarray(row * FIELDS, (row + 1) * FIELDS);
    if (size < 0) return size === ABSENT ? 'absent' : undefined;
    return { size, etag: this.etagAt(row), recorded: crc < 0 ? undefined : { crc, headers, seenAt } };
  }

  /** For a path that is about to be written. Whatever comes later with that path is then written too. */
  forget(path: string): void {
    const row = this.rowOfPath.get(path);
    if (row !== undefined) this.numbers[row * FIELDS + FIELD.size] = ABSENT;
    else if (this.get(path) === undefined && this.rows < MOST_OBJECTS) this.add(path, undefined);
  }

  private async listFromStart(pages: number): Promise<void> {
    const { prefix } = this;
    for (let count = 0, last = ''; count < pages && this.rows < MOST_OBJECTS && this.hasTime(); count++) {
      const { objects, hasMore } = await listOutput(this.hop.services, prefix, last && prefix + last);
      for (const object of objects) this.add(object.key.slice(prefix.length), object);
      last = objects.at(-1)?.key.slice(prefix.length) ?? last;
      this.listedUpTo = hasMore ? last : true;
      if (!hasMore) return;
    }
  }

  private async listPaths(sorted: string[]): Promise<void> {
    const starts = Array.from({ length: Math.ceil(sorted.length / RUN_PATHS) }, (_, run) => run * RUN_PATHS);
    for await (const _ of inOrder(starts, (start) => this.listRun(sorted.slice(start, start + RUN_PATHS))));
  }

  /** Each page starts just before the first path that is still open, so the objects of other archives are passed over. */
  private async listRun(paths: string[]): Promise<void> {
    const { prefix } = this;
    let last = '';
    for (let at = 0, pages = 0; at < paths.length && this.hasTime(); pages++) {
      if (pages > 1 && pages * HEADS_FOR_A_PAGE > at) return;
      const before = [...(paths[at] as string)].slice(0, -1).join('');
      const after = prefix + (inKeyOrder(before, last) > 0 ? before : last);
      const page = await listOutput(this.hop.services, prefix, after);
      const objects = new Map(page.objects.map((object) => [object.key.slice(prefix.length), object]));
      last = page.objects.at(-1)?.key.slice(prefix.length) ?? last;
      const isCovered = (path: string): boolean => !page.hasMore || inKeyOrder(path, last) <= 0;
      for (let path = paths[at]; path !== undefined && isCovered(path); path = paths[++at])
        this.add(path, objects.get(path));
    }
  }

  private async addLedger(ledger: Ledger, { side, chunks }: LedgerHead, paths: string[] | undefined): Promise<void> {
    const wanted = [...chunks.entries()].flatMap(([chunk, { range }]) =>
      (paths?.some((path) => path >= range[0] && path <= range[1]) ?? true) ? [chunk] : [],
    );
    for await (const [, rows] of inOrder(wanted, (chunk) => ledger.readChunk(side, chunk))) {
      for (const recorded of rows) {
        const [path, , crc, , headers, seenAt] = recorded;
        const row = this.rowOfPath.get(path);
        if (row === undefined) continue;
        const [size = 0, modified = 0] = this.numbers.subarray(row * FIELDS);
        // Of two rows with one path, the later counts.
        const isSame = isAsRecorded(recorded, { size, etag: this.etagAt(row), modified });
        this.numbers.set([isSame ? crc : -1, headers, seenAt], row * FIELDS + FIELD.crc);
      }
      if (!this.hasTime()) return;
    }
  }

  private add(path: string, object: ListedObject | undefined): void {
    this.numbers = withRoom(this.numbers, (this.rows + 1) * FIELDS);
    if (this.rows * ETAG_BYTES === this.etags.length) this.etags = Buffer.concat([this.etags], this.etags.length * 2);
    const { size = ABSENT, modified = 0, etag = '' } = object ?? {};
    this.numbers.set([etag.length > ETAG_BYTES ? UNKNOWN : size, modified, -1], this.rows * FIELDS);
    this.etags.write(etag.padEnd(ETAG_BYTES), this.rows * ETAG_BYTES, ETAG_BYTES, 'latin1');
    this.rowOfPath.set(path, this.rows++);
  }

  private etagAt(row: number): string {
    return this.etags.toString('latin1', row * ETAG_BYTES, (row + 1) * ETAG_BYTES).trimEnd();
  }
}
