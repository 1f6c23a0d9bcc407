// What GuardDuty has said of the uploads. The table keeps it, so that the API and split archives cannot get around the
// scan. An object's tags would not do: tagging is optional, and an uploader may be allowed to set tags itself.
import type { ErrorCode } from '../../contract/index.js';
import { deriveId, FORMAT_VERSION, type JobRecord } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import { JobError } from '../runtime/errors.js';
import type { KeyedUpload } from './volumes/folder.js';

export interface Scan {
  /** GuardDuty's `scanResultStatus`. */
  status: string;
  /** The names of the threats, or the reasons why there was no scan. */
  details: string[];
  /** When GuardDuty reported it, in milliseconds since 1970. */
  at: number;
}

const CLEAN = 'NO_THREATS_FOUND';

const idOf = ({ key, etag, modified }: KeyedUpload): string =>
  `scan#${deriveId(key, etag, String(Math.floor(modified / 1000)))}`;

/** An object can be scanned again. The latest result holds, in whatever order the results arrive. */
export async function noteScan({ jobs }: Services, upload: KeyedUpload, scan: Scan): Promise<void> {
  const item = { v: FORMAT_VERSION, id: idOf(upload), ...scan, expiresAt: jobs.expiry() };
  await jobs.table.put(item, 'attribute_not_exists(#id) OR #at <= :at', { at: scan.at });
}

/** The result for each upload, in their order. It is undefined where GuardDuty has reported none. */
export async function findScans({ jobs }: Services, uploads: KeyedUpload[]): Promise<(Scan | undefined)[]> {
  const ids = uploads.map(idOf);
  const found = await jobs.table.getMany<Scan>(ids);
  return ids.map((id) => found.get(id));
}

/** Why the object must not be read. Undefined only for a clean one, so that a status that AWS adds later fails too. */
export function objectionTo(key: string, { status, details }: Scan): { code: ErrorCode; message: string } | undefined {
  if (status === CLEAN) return undefined;
  const result = details.length > 0 ? `${status}: ${details.join(', ')}` : status;
  const name = JSON.stringify(key);
  return status === 'THREATS_FOUND'
    ? { code: 'malware_found', message: `GuardDuty found malware in ${name} (${result}). Nothing was extracted.` }
    : { code: 'not_scanned', message: `GuardDuty could not scan ${name} (${result}). Nothing was extracted.` };
}

export function requireNoObjection(key: string, scan: Scan): void {
  const objection = objectionTo(key, scan);
  if (objection) throw new JobError(objection.code, objection.message);
}

/** Throws unless the job may read its archive. A job that the API started has not come from a scan's result. */
export async function requireCleanScan(services: Services, { source, uploaded }: JobRecord): Promise<void> {
  if (!services.config.settings.requiresCleanScan) return;
  const [scan] = await findScans(services, [{ ...source, modified: uploaded?.at ?? 0 }]);
  if (scan) return requireNoObjection(source.key, scan);
  throw new JobError(
    'not_scanned',
    `No result of a malware scan is known for ${JSON.stringify(source.key)}, so nothing was extracted. If GuardDuty ` +
      'is still scanning it, the result will start another job. Otherwise upload it again.',
  );
}
