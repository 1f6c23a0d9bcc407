// S3 dates a multipart object from when its upload began, so a volume that took long to upload looks older than it
// is. Only its notification tells when it arrived, and the table keeps that time for whoever lists the volume later.
import { possibleOwners } from '../../../archive/index.js';
import { deriveId, FORMAT_VERSION } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { splitKey } from '../../s3/address.js';
import type { KeyedUpload, UploadIdentity } from './folder.js';

const idOf = ({ key, etag }: KeyedUpload): string => `arrival#${deriveId(key, etag)}`;

/** Only the ETag of a multipart object ends in its number of parts. */
export const isMultipart = ({ etag }: Pick<UploadIdentity, 'etag'>): boolean => /-\d+$/.test(etag);

/**
 * Notes that an upload was complete at a time, if it is a multipart upload that is named like a later volume. A note
 * from after `modified` stands, so that a second scan of the same upload does not make it look new.
 */
export async function noteArrival({ jobs }: Services, upload: KeyedUpload, at: number): Promise<void> {
  if (!isMultipart(upload) || possibleOwners(splitKey(upload.key).name).length === 0) return;
  const item = { v: FORMAT_VERSION, id: idOf(upload), at, expiresAt: jobs.expiry() };
  await jobs.table.put(item, 'attribute_not_exists(#id) OR #at < :modified', { modified: upload.modified });
}

/** When each upload arrived, in their order. It is undefined for a multipart upload that has no note. */
export async function findArrivals({ jobs }: Services, uploads: KeyedUpload[]): Promise<(number | undefined)[]> {
  const notes = await jobs.table.getMany<{ at: number }>(uploads.filter(isMultipart).map(idOf));
  return uploads.map((upload) => {
    if (!isMultipart(upload)) return upload.modified;
    // An older note is about an earlier upload of the same bytes.
    const at = notes.get(idOf(upload))?.at;
    return at !== undefined && at >= upload.modified ? at : undefined;
  });
}
