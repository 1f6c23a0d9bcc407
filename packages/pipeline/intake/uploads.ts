// Decides which notifications start a job.
import { hasInboxSuffix } from '../../contract/index.js';
import { resend, retriesOf } from '../jobs/messages.js';
import type { NewJob } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { unlessDenied } from '../runtime/errors.js';
import { splitKey, unquote } from '../s3/address.js';
import { headObject } from '../s3/head.js';
import { sourceChanged } from '../s3/source.js';
import { type Readings, scanIn } from './notifications.js';
import { noteScan, type Scan } from './scans.js';
import { noteArrival } from './volumes/arrivals.js';
import { handOverVolume } from './volumes/later.js';
import { isOwnOutput } from './watched.js';

/** The pauses double from a second, so that this many take about two minutes. */
const WAITS_FOR_TAG = 7;

/** Gives the job that a notified upload gets now. A later volume, the pipeline's own output and a lookalike get none. */
export async function admitUpload(services: Services, readings: Readings, body: string): Promise<NewJob | undefined> {
  const scan = scanIn(body);
  const upload = await (scan ? takeScanResult(services, readings, scan, body) : pickReading(services, readings));
  if (!upload || (await isOwnOutput(services, upload.source)) || (await handOverVolume(services, upload)))
    return undefined;
  return (await isLookalike(services, upload)) ? undefined : upload;
}

/** Whether the object lacks the inbox's suffixes and is only named like a volume. If it is gone, nothing can show that. */
async function isLookalike(services: Services, { source, stop }: NewJob): Promise<boolean> {
  if (stop || hasInboxSuffix(services.config.settings.inboxSuffixes, splitKey(source.key).name)) return false;
  const head = await headObject(services, source, { versionId: source.versionId }).catch(unlessDenied);
  return unquote(head?.ETag) === source.etag;
}

async function pickReading(services: Services, [first, second]: Readings): Promise<NewJob> {
  if (!second) return first;
  const head = await headObject(services, second.source).catch(unlessDenied);
  return head && unquote(head.ETag) === second.source.etag ? second : first;
}

/**
 * With `inboxEvents: 'guardduty'`, a scan's result takes the place of S3's notification. This notes the result, and
 * gives the job for the scanned object, unless it puts the message off. A result names no size, so S3 is asked.
 */
async function takeScanResult(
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
