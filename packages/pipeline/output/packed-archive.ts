import type { PackFormat } from '../../contract/index.js';
import { MARKS } from '../jobs/marks.js';
import type { JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { httpStatus, JobError } from '../runtime/errors.js';
import { s3Url } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { UploadConflict } from '../s3/multipart.js';
import type { ObjectTarget } from '../s3/put.js';
import type { Upload } from '../s3/upload.js';
import { receiptsOf } from './ownership.js';

const CONTENT_TYPES: Record<PackFormat, string> = {
  zip: 'application/zip',
  tar: 'application/x-tar',
  'tar.gz': 'application/gzip',
};

export const packFormatOf = (job: JobRecord): PackFormat => job.format as PackFormat;

export function destinationOf(job: JobRecord): ObjectTarget {
  return {
    bucket: job.output.bucket,
    key: job.output.key ?? '',
    contentType: CONTENT_TYPES[packFormatOf(job)],
    metadata: { [MARKS.job]: job.id },
    ifAbsent: true,
    receipts: receiptsOf(job),
  };
}

/** Whose object is at the job's destination, if there is one. */
export async function ownerOfDestination(services: Services, job: JobRecord): Promise<'ours' | 'other' | undefined> {
  const head = await headObject(services, destinationOf(job));
  return head && (head.Metadata?.[MARKS.job] === job.id ? 'ours' : 'other');
}

/** Makes the archive appear, unless it already has. Gives false if S3 asks for it to be uploaded anew. */
export async function publish(services: Services, job: JobRecord, upload: Pick<Upload, 'end'>): Promise<boolean> {
  // Looking first also protects a store that ignores If-None-Match.
  const before = await ownerOfDestination(services, job);
  const outcome = before ? 'refused' : await end(upload);
  if (outcome === 'written') return true;
  const found = before ?? (await ownerOfDestination(services, job));
  if (found === 'ours') return true;
  if (!found && outcome === 'conflict') return false;
  const url = s3Url(destinationOf(job));
  throw found
    ? new JobError('destination_exists', `${url} appeared while the job ran, and was left alone. Pack to another key.`)
    : new JobError('internal', `Something else aborted the upload to ${url}, such as a lifecycle rule. Retry the job.`);
}

async function end(upload: Pick<Upload, 'end'>): Promise<'written' | 'refused' | 'conflict'> {
  try {
    return (await upload.end()) === undefined ? 'refused' : 'written';
  } catch (error) {
    if (error instanceof UploadConflict) return 'conflict';
    if (httpStatus(error) === 412) return 'refused';
    throw error;
  }
}

export function keepsConflicting(job: JobRecord): JobError {
  const url = s3Url(destinationOf(job));
  return new JobError('destination_exists', `Something else keeps writing or deleting ${url}. Pack to another key.`);
}
