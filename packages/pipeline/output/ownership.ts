// What in the output is a job's own: the whole prefix if it has the job's id in it, and otherwise only what the job can
// show that it wrote.
import { type JobRecord, uploadJobOf } from '../jobs/record.js';
import { scratchFolder } from '../jobs/scratch.js';
import type { Services } from '../jobs/services.js';
import { listPages } from '../s3/list.js';
import { abortUpload, listUploads, receiptName } from '../s3/multipart.js';

/** Whether only this job writes under its output prefix. */
export const ownsPrefix = (job: JobRecord): boolean => job.output.prefix?.includes(uploadJobOf(job)) ?? false;

/** Whether other jobs may write under its output prefix. A job that writes a single object has no prefix. */
export const sharesPrefix = (job: JobRecord): boolean => job.output.prefix !== undefined && !ownsPrefix(job);

/** Whether the job's late writes concern other jobs: its prefix is shared, or belongs to an outer job. */
export const writesAmongOthers = ({ id, output }: JobRecord): boolean => output.prefix?.includes(id) === false;

/**
 * S3 does not say which job began a multipart upload. So where others may upload too, a job stores a receipt for each of
 * its uploads in this folder of the state bucket, before it sends the first part.
 */
export function receiptsOf(job: JobRecord): string | undefined {
  return ownsPrefix(job) ? undefined : scratchFolder(uploadJobOf(job), 'receipts');
}

/**
 * Aborts the uploads to the job's output that it or its inner jobs have left open. An upload whose worker died before
 * it stored the receipt has no parts, and is left to the bucket's lifecycle rule.
 */
export async function abortOwnUploads(services: Services, job: JobRecord): Promise<void> {
  const { bucket, prefix, key } = job.output;
  const folder = receiptsOf(job);
  let receipts: Set<string> | undefined;
  for await (const upload of listUploads(services, bucket, prefix ?? key ?? '')) {
    if (folder !== undefined) receipts ??= await listReceipts(services, folder);
    if (receipts?.size === 0) return;
    if (!receipts || receipts.has(receiptName(upload.uploadId))) await abortUpload(services, upload);
  }
}

async function listReceipts(services: Services, folder: string): Promise<Set<string>> {
  const names = new Set<string>();
  for await (const objects of listPages(services, services.config.stateBucket, folder)) {
    for (const { key } of objects) names.add(key.slice(folder.length));
  }
  return names;
}
