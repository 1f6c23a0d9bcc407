import { isUtf8 } from 'node:buffer';
import mime from 'mime';
import type { EntryInfo } from '../../archive/index.js';
import {
  excessOf,
  globTest,
  largestHeaders,
  mergeHeaders,
  type ObjectHeaders,
  OWN_METADATA_BYTES,
  OWN_METADATA_PREFIX,
  type Problem,
} from '../../contract/index.js';
import { notifiesPipeline } from '../intake/watched.js';
import { DIGEST_MARK_BYTES, digestOf, fingerprintOf, MARKS, sealOf } from '../jobs/marks.js';
import type { OutputPlan, PlanFile } from '../jobs/plan-files.js';
import { type JobRecord, outputKey, uploadJobOf } from '../jobs/record.js';
import type { JobAtWork, Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import { encodeKey, MAX_KEY_BYTES } from '../s3/address.js';
import type { ObjectTarget } from '../s3/put.js';
import { receiptsOf } from './ownership.js';

const MOST_KINDS = 1000;

function contentTypeOf(path: string): string {
  const extension = /\.([^./]+)$/.exec(path)?.[1];
  return (extension && mime.getType(extension)) || 'application/octet-stream';
}

/** The length of a key in a header. A link's target may be too long for a key, or hold half of a surrogate pair. */
function encodedLength(key: string): number {
  return encodeKey(Buffer.from(key).toString('utf8', 0, MAX_KEY_BYTES)).length;
}

/** Says where each entry of a job goes and with which headers, from the entry's final path alone. */
export class Targets {
  readonly uploadKey: string;
  private readonly sourceMark: string;
  private readonly receipts: string | undefined;
  /** Fingerprints by content type and matching rules. The headers of most objects depend on nothing else. */
  private readonly fingerprints = new Map<string, number>();
  private readonly rules: { matches(path: string): boolean; headers: ObjectHeaders }[];
  /** The keys of the archive and its volumes, which no entry may overwrite. */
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
    const { workflow } = this.job;
    const target = this.unsealed(info);
    if (!workflow?.prune) return target;
    const size = info.type === 'file' ? info.size : undefined;
    const seal = sealOf(uploadJobOf(this.job), target.key, this.fingerprint(info), size);
    const sealed = { ...target, metadata: { ...target.metadata, [MARKS.seal]: seal } };
    // The user's metadata comes first. Without its seal, an object is still pruned if a ledger has it.
    return this.mayExceed && excessOf(sealed, 0) ? target : sealed;
  }

  private unsealed({ index, path, modified }: EntryInfo): ObjectTarget {
    const { id, output, workflow } = this.job;
    const key = outputKey(this.job, path);
    const own: Record<string, string> = { [MARKS.entry]: `${id}:${index}`, ...(modified && { modified }) };
    if (notifiesPipeline(this.services.config, key)) own[MARKS.key] = digestOf(key);
    if (workflow?.prune) own[MARKS.source] = this.sourceMark;
    const { receipts } = this;
    const target = { bucket: output.bucket, key, contentType: contentTypeOf(path), metadata: own, receipts };
    if (this.rules.length === 0) return target;

    const matching = this.rules.filter((rule) => rule.matches(path));
    const { metadata, ...given } = mergeHeaders(matching.map(({ headers }) => headers));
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

/** Throws if the upload's metadata would not fit on the job's objects. */
export function planOutput({ services, job }: JobAtWork, uploaded: Record<string, string>): OutputPlan {
  const { workflow = {}, source, output } = job;
  const { objectRules } = services.config.settings;
  const plan = { uploadKey: source.key, protectedKeys: [], objectRules };
  const copied = Object.entries(workflow.copyMetadata ? uploaded : {})
    .filter(([name]) => name !== 'modified' && !name.startsWith(OWN_METADATA_PREFIX))
    .map(([name, value]) => [name, asAscii(value)]);
  if (copied.length === 0) return plan;

  const metadata = Object.fromEntries(copied);
  const marks = [source.bucket === output.bucket, workflow.prune, workflow.skipUnchanged].filter(Boolean).length;
  const everywhere = objectRules.filter(({ glob }) => glob === '**' || glob === '**/*');
  for (const rule of [{}, ...objectRules]) {
    const headers = mergeHeaders([{ metadata }, ...everywhere, rule]);
    const excess = excessOf(headers, OWN_METADATA_BYTES + marks * DIGEST_MARK_BYTES);
    if (!excess) continue;
    const advice = 'Nothing was written. Upload the archive again with less metadata.';
    throw new JobError('limit_exceeded', `With copyMetadata, an extracted object would have ${excess}. ${advice}`);
  }
  return { ...plan, copiedMetadata: metadata };
}

/** Metadata must be ASCII to be signed. S3 gives other text as an RFC 2047 word already; other stores give raw bytes. */
function asAscii(value: string): string {
  if (/^[ -~]*$/.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  const isBytes = bytes.toString('latin1') === value && isUtf8(bytes);
  return `=?UTF-8?B?${(isBytes ? bytes : Buffer.from(value)).toString('base64')}?=`;
}
