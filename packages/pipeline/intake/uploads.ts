// With `inboxEvents: 'guardduty'`, the malware scan's result takes the place of S3's notification.
import { resend, retriesOf } from '../jobs/messages.js';
import type { JobRecord, NewJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import { unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { sourceChanged } from '../s3/source.js';
import type { Readings } from './notifications.js';
import { findScans, noteScan, objectionTo, type Scan } from './scans.js';
import { noteArrival } from './volumes/arrivals.js';

/** The pauses double from a second, so that this many take about two minutes. */
const WAITS_FOR_TAG = 7;

/**
 * Notes a scan's result, and gives the job for the object that was scanned. A result names no size, so S3 is asked.
 * Gives nothing if the message has been put off.
 */
export async function takeScanResult(
  services: Services,
  readings: Readings,
  scan: Scan,
  body: string,
): Promise<NewJob | undefined> {
  const found = await findScanned(services, readings);
  // The result may come before the tag that makes the bucket's policy allow a read. AWS promises no order.
  const { waitsForTag = 0 } = retriesOf(body);
  if (!readings[0].stop && found?.isDenied && waitsForTag < WAITS_FOR_TAG) {
    await resend(services, body, { waitsForTag: waitsForTag + 1 }, 2 ** waitsForTag);
    return undefined;
  }
  if (!found?.upload) {
    const { code, message } = sourceChanged(readings[0].source);
    return { stop: { error: { code, message } }, ...readings[0] };
  }
  const { upload } = found;
  const scanned = { ...upload.source, modified: upload.uploaded?.at ?? 0 };
  // The result is the first sign that the upload is complete.
  await Promise.all([noteScan(services, scanned, scan), noteArrival(services, scanned, scan.at)]);
  return upload;
}

/** The first reading of the key under which S3 has the scanned bytes, with their size and their time. */
async function findScanned(
  services: Services,
  readings: Readings,
): Promise<{ upload?: NewJob; isDenied: boolean } | undefined> {
  let isHidden = false;
  for (const reading of readings) {
    const { source } = reading;
    const head = await headObject(services, source, { versionId: source.versionId });
    if (head && unquote(head.ETag) === source.etag) {
      const uploaded = { at: head.LastModified?.getTime() ?? 0 };
      const upload = { ...reading, source: { ...source, size: head.ContentLength ?? 0 }, uploaded };
      return { upload, isDenied: head.isFromListing === true };
    }
    // A listing shows only the newest version, so an older one may still be there.
    isHidden ||= head?.isFromListing === true && source.versionId !== undefined;
  }
  return isHidden ? { isDenied: true } : undefined;
}

/** Throws unless the job may read its archive. A job that the API started has not come from a scan's result. */
export async function requireCleanScan(services: Services, { source, uploaded }: JobRecord): Promise<void> {
  if (!services.config.settings.requiresCleanScan) return;
  const [scan] = await findScans(services, [{ ...source, modified: uploaded?.at ?? 0 }]);
  const objection = scan && objectionTo(source.key, scan);
  if (objection) throw new JobError(objection.code, objection.message);
  if (scan) return;
  throw new JobError(
    'not_scanned',
    `No result of a malware scan is known for ${JSON.stringify(source.key)}, so nothing was extracted. If GuardDuty ` +
      'is still scanning it, the result will start another job. Otherwise upload it again.',
  );
}
