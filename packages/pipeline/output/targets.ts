import mime from 'mime';
import type { EntryInfo } from '../../archive/index.js';
import {
  excessOf,
  globTest,
  largestHeaders,
  mergeHeaders,
  type ObjectHeaders,
  OWN_METADATA_BYTES,
  type Problem,
} from '../../contract/index.js';
import { notifiesPipeline } from '../intake/watched.js';
import { DIGEST_MARK_BYTES, digestOf, fingerprintOf, MARKS, sealOf } from '../jobs/marks.js';
import type { PlanFile } from '../jobs/plan-files.js';
import { type JobRecord, outputKey } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { encodeKey, MAX_KEY_BYTES } from '../s3/address.js';
import { headObject, pin } from '../s3/head.js';
import type { ObjectTarget } from '../s3/put.js';
import type { PinnedObject } from '../s3/source.js';
import { receiptsOf } from './ownership.js';

const MOST_KINDS = 1000;

function contentTypeOf(path: string): string {
  const extension = /\.([^./]+)$/.exec(path)?.[1];
  return (extension && mime.getType(extension)) || 'application/octet-stream';
}

/** A link may name a target that no key can be: one that is too long, or has half of a surrogate pair. */
function encodedLength(key: string): number {
  return encodeKey(Buffer.from(key).toString('utf8', 0, MAX_KEY_BYTES)).length;
}

/** Says where each entry of a job goes and with which headers, from the entry's final path alone. */
export class Output {
  readonly uploadKey: string;
  private readonly sourceMark: string;
  private readonly receipts: string | undefined;
  /** By content type and matching rules, which is all that the headers of most objects depend on. */
  private readonly fingerprints = new Map<string, number>();
  private readonly rules: { matches(path: string): boolean; headers: ObjectHeaders }[];
  /** The keys of the archive and its volumes, if entries could land on them. */
  private readonly sourceKeys: Set<string>;
  /** Whether some of the rules together could give an object more than S3 allows. */
  private readonly mayExceed: boolean;

  constructor(
    private readonly services: Services,
    private readonly job: JobRecord,
    { output }: PlanFile,
  ) {
    const { uploadKey = job.source.key, protectedKeys, objectRules = [], copiedMetadata } = output ?? {};
    this.uploadKey = uploadKey;
    this.sourceMark = digestOf(uploadKey);
    this.receipts = receiptsOf(job);
    this.rules = objectRules.map((headers) => ({ matches: globTest([headers.glob]), headers }));
    // The rules come later, so that a sender cannot override them.
    if (copiedMetadata) this.rules.unshift({ matches: () => true, headers: { metadata: copiedMetadata } });
    // The empty layer stands for a path that no rule gives a content type.
    const largest = largestHeaders([{}, ...this.rules.map(({ headers }) => headers)]);
    this.mayExceed = excessOf(largest, 2 * OWN_METADATA_BYTES + 4 * DIGEST_MARK_BYTES) !== undefined;
    this.sourceKeys = new Set(protectedKeys);
  }

  target(info: EntryInfo): ObjectTarget {
    const { id, parent, workflow } = this.job;
    const target = this.unsealed(info);
    if (!workflow?.prune) return target;
    const size = info.type === 'file' ? info.size : undefined;
    const seal = sealOf(parent?.root ?? id, target.key, this.fingerprint(info), size);
    const sealed = { ...target, metadata: { ...target.metadata, [MARKS.seal]: seal } };
    // The user's metadata comes first. Without its seal, an object is still pruned if a ledger has it.
    return this.mayExceed && excessOf(sealed, 0) ? target : sealed;
  }

  private unsealed({ index, path, modified }: EntryInfo): ObjectTarget {
    const { id, output, workflow } = this.job;
    const key = (output.prefix ?? '') + path;
    const own: Record<string, string> = { [MARKS.entry]: `${id}:${index}`, ...(modified && { modified }) };
    if (notifiesPipeline(this.services.config, key)) own[MARKS.key] = digestOf(key);
    if (workflow?.prune) own[MARKS.source] = this.sourceMark;
    const { receipts } = this;
    const target = { bucket: output.bucket, key, contentType: contentTypeOf(path), metadata: own, receipts };
    if (this.rules.length === 0) return target;

    const { metadata, ...given } = mergeHeaders(
      this.rules.flatMap((rule) => (rule.matches(path) ? [rule.headers] : [])),
    );
    if (workflow?.skipUnchanged && (given.tags || given.storageClass)) {
      own[MARKS.rules] = digestOf(JSON.stringify([given.storageClass, Object.entries(given.tags ?? {}).sort()]));
    }
    return { ...target, ...given, metadata: { ...metadata, ...own } };
  }

  fingerprint(info: EntryInfo): number {
    const { path } = info;
    const isMarked = notifiesPipeline(this.services.config, outputKey(this.job, path));
    const kind = contentTypeOf(path) + this.rules.map((rule) => Number(rule.matches(path))).join('');
    const fingerprint = (isMarked ? undefined : this.fingerprints.get(kind)) ?? fingerprintOf(this.unsealed(info));
    if (!isMarked && this.fingerprints.size < MOST_KINDS) this.fingerprints.set(kind, fingerprint);
    return fingerprint;
  }

  /** Why the object of a file or a hard link must not be written, or cannot be. */
  objectionTo(info: EntryInfo): Problem | undefined {
    if (info.type !== 'file' && info.type !== 'hardlink') return undefined;
    if (this.sourceKeys.size > 0 && this.sourceKeys.has(outputKey(this.job, info.path))) {
      const message = 'It would overwrite the archive that it comes from. Upload the archive under another name.';
      return { code: 'unsafe_path', message };
    }
    // A hard link is a copy, whose request names its source in a header.
    const copied = info.type === 'hardlink' ? encodedLength(outputKey(this.job, info.linkTarget ?? '')) : 0;
    const mayExceed = this.mayExceed || (copied > 0 && this.rules.length > 0);
    const excess = mayExceed && excessOf(this.target(info), 0, copied);
    if (!excess) return undefined;
    const message = `Its object would have ${excess}. Shorten the objectRules that match it, or the upload's metadata.`;
    return { code: 'limit_exceeded', message };
  }
}

/** Whether the path holds an object that this job did not write. */
export async function isTaken(services: Services, { id, output }: JobRecord, path: string): Promise<boolean> {
  const head = await headObject(services, { bucket: output.bucket, key: (output.prefix ?? '') + path });
  return head !== undefined && !head.Metadata?.[MARKS.entry]?.startsWith(`${id}:`);
}

export interface FoundOutput {
  object: PinnedObject;
  /** The entry that it holds. Undefined if this job did not write it. */
  index: number | undefined;
  /** Whether its storage class lets it be read only after a restore. */
  isArchived: boolean;
}

/** The object at a path. */
export async function findOutput(
  services: Services,
  { id, output }: JobRecord,
  path: string,
): Promise<FoundOutput | undefined> {
  const address = { bucket: output.bucket, key: (output.prefix ?? '') + path };
  const head = await headObject(services, address);
  if (!head) return undefined;
  const [job, index] = head.Metadata?.[MARKS.entry]?.split(':') ?? [];
  const isArchived = head.StorageClass === 'GLACIER' || head.StorageClass === 'DEEP_ARCHIVE';
  // The ETag pins it well enough, and the role may not read the output's versions.
  const object = { ...pin(address, head), versionId: undefined };
  return { object, index: job === id ? Number(index) : undefined, isArchived };
}
