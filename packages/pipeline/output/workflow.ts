// What the planner works out for the settings that shape a job's objects, or that delete its archive.
import { isUtf8 } from 'node:buffer';
import type { ListedEntry } from '../../archive/index.js';
import { excessOf, mergeHeaders, OWN_METADATA_BYTES, OWN_METADATA_PREFIX } from '../../contract/index.js';
import { DIGEST_MARK_BYTES } from '../jobs/marks.js';
import type { OutputPlan } from '../jobs/plan-files.js';
import { type JobRecord, outputKey } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { JobError, unlessDenied } from '../runtime/errors.js';
import { hasContent, headObject } from '../s3/head.js';

/** Throws if the upload's metadata would not fit on the job's objects. */
export function planOutput(
  { config }: Services,
  { workflow = {}, source, output }: JobRecord,
  uploaded: Record<string, string>,
): OutputPlan {
  const { objectRules } = config.settings;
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

/** S3 gives other text as an RFC 2047 word, and takes it back so. Another store may give its bytes, which cannot be signed. */
function asAscii(value: string): string {
  if (/^[ -~]*$/.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  const isBytes = bytes.toString('latin1') === value && isUtf8(bytes);
  return `=?UTF-8?B?${(isBytes ? bytes : Buffer.from(value)).toString('base64')}?=`;
}

/** Whether a task will probably leave this large entry unread, so that a survey would read it in vain. */
export async function seemsUnchanged(services: Services, job: JobRecord, entry: ListedEntry): Promise<boolean> {
  const { size, crc32: crc, path } = entry;
  if (!job.workflow?.skipUnchanged || size === undefined || crc === undefined) return false;
  const address = { bucket: job.output.bucket, key: outputKey(job, path) };
  const head = await headObject(services, address, { checksum: true }).catch(unlessDenied);
  return head ? hasContent(head, { size, crc }) : false;
}
