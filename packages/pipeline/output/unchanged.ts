// With `skipUnchanged`, an entry is not written if its object already has its size, its CRC-32 and its headers.
import type { EntryInfo, ListedEntry } from '../../archive/index.js';
import { IndexSet } from '../jobs/compact.js';
import { isLaterSegment, type PlannedEntry } from '../jobs/entries.js';
import { fingerprintOf, headersIn, MARKS } from '../jobs/marks.js';
import { outputKey } from '../jobs/record.js';
import type { JobAtWork } from '../jobs/services.js';
import { unlessDenied } from '../runtime/errors.js';
import { WorkPool } from '../runtime/work-pool.js';
import { unquote } from '../s3/address.js';
import { type Content, hasContent, headObject } from '../s3/head.js';
import type { ObjectTarget } from '../s3/put.js';
import type { Hop } from '../tasks/hop.js';
import { ExistingObjects } from './existing.js';
import type { Targets } from './targets.js';

/** An object that is left as it is, and a time at which it was known to be so. */
export interface Kept extends Content {
  etag: string;
  unchangedAt: number;
}

const HEADS_AT_ONCE = 32;

export class UnchangedFiles {
  private loading: Promise<ExistingObjects> | undefined;

  /** `files` are the listed entries that the task writes as they are. `isAll` says that no other path can turn up. */
  constructor(
    private readonly hop: Hop,
    private readonly targets: Targets,
    private readonly files: readonly PlannedEntry[],
    private readonly isAll: boolean,
  ) {}

  /** Gives the entry's object if it need not be written. Otherwise the caller must write it. */
  async find(info: EntryInfo, content: Content): Promise<Kept | undefined> {
    const existing = await this.existing();
    const known = this.compareByLedger(existing, info, content);
    const kept = known === null ? await this.compareByHead(this.targets.target(info), content) : known;
    // A later entry with this path must not be compared with what was there before.
    if (!kept) existing.forget(info.path);
    return kept;
  }

  /**
   * Finds the entries whose headers in the archive already show them to be unchanged, so that they need not be read.
   * An encrypted entry is always read, so that a wrong password shows.
   */
  async findUnread(log: (info: EntryInfo, kept: Kept) => void): Promise<IndexSet> {
    const { hop } = this;
    const unread = new IndexSet();
    const declared = this.files.filter(
      ({ type, size, crc32, encrypted }) => type === 'file' && size !== undefined && crc32 !== undefined && !encrypted,
    );
    if (declared.length === 0 || hop.job.plan.ordered) return unread;
    const existing = await this.existing();
    const half = hop.millisecondsLeft() / 2;
    const found: [PlannedEntry, Kept][] = [];
    const pool = new WorkPool(HEADS_AT_ONCE);
    const look = async (info: PlannedEntry, content: Content): Promise<void> => {
      const kept = await this.find(info, content);
      // The tasks that share an entry must all write it, or none.
      const agreed: Kept | null | undefined = info.segment
        ? JSON.parse(await hop.scratch.agreeOn(`unchanged-${info.index}`, JSON.stringify(kept ?? null)))
        : kept;
      if (agreed) found.push([info, agreed]);
    };
    try {
      for (const info of declared) {
        hop.signal.throwIfAborted();
        const content = { size: info.size ?? 0, crc: info.crc32 ?? 0 };
        const known = info.segment ? null : this.compareByLedger(existing, info, content);
        if (known) found.push([info, known]);
        // An entry for which there is no time now is compared once it has been read.
        if (info.segment || (known === null && hop.millisecondsLeft() > half))
          await pool.start(0, () => look(info, content));
      }
    } finally {
      await pool.settle();
    }
    await pool.drain();
    for (const [info, kept] of found) {
      unread.add(info.index);
      if (!isLaterSegment(info)) log(info, kept);
      await hop.results.flushIfFull();
    }
    return unread;
  }

  private existing(): Promise<ExistingObjects> {
    const { hop, targets, files, isAll } = this;
    this.loading ??= ExistingObjects.load(hop, targets.uploadKey, isAll ? files.map(({ path }) => path) : undefined);
    return this.loading;
  }

  /** Null if it takes a HEAD to tell. */
  private compareByLedger(existing: ExistingObjects, info: EntryInfo, content: Content): Kept | undefined | null {
    const object = existing.get(info.path);
    if (object === 'absent' || (object && object.size !== content.size)) return undefined;
    if (!object?.recorded) return null;
    const { crc, headers, seenAt } = object.recorded;
    const isSame = crc === content.crc && headers === this.targets.fingerprint(info);
    return isSame ? { size: content.size, crc, etag: object.etag, unchangedAt: seenAt } : undefined;
  }

  private async compareByHead(target: ObjectTarget, content: Content): Promise<Kept | undefined> {
    const { services, job } = this.hop;
    // An object that cannot be read is encrypted with someone else's key.
    const head = await headObject(services, target, { checksum: true }).catch(unlessDenied);
    if (!head || !hasContent(head, content)) return undefined;
    const mark = head.Metadata?.[MARKS.entry];
    // What an invocation of this job wrote before it died is not unchanged.
    if (mark?.startsWith(`${job.id}:`)) return undefined;
    // An object that someone else put there stays theirs: it has no marks, and so is never pruned.
    const { [MARKS.key]: _key, [MARKS.source]: _source, ...unmarked } = target.metadata ?? {};
    const wanted = mark ? target : { ...target, metadata: unmarked };
    const isInClass = !target.storageClass || target.storageClass === (head.StorageClass ?? 'STANDARD');
    if (!isInClass || fingerprintOf(headersIn(head)) !== fingerprintOf(wanted)) return undefined;
    return { size: content.size, crc: content.crc, etag: unquote(head.ETag), unchangedAt: services.now() };
  }
}

/** Whether a task will probably leave this large entry unread, so that a survey would read it in vain. */
export async function seemsUnchanged({ services, job }: JobAtWork, entry: ListedEntry): Promise<boolean> {
  const { size, crc32: crc, path } = entry;
  if (!job.workflow?.skipUnchanged || size === undefined || crc === undefined) return false;
  const address = { bucket: job.output.bucket, key: outputKey(job, path) };
  const head = await headObject(services, address, { checksum: true }).catch(unlessDenied);
  return head ? hasContent(head, { size, crc }) : false;
}
