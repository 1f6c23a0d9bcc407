// The volumes of a split archive do not say which first volume they belong to. So the state bucket remembers which
// uploads were seen together. It has one small file for each first volume's key, which never expires: the volumes
// may stay in the inbox long after their job's record is gone.
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { STATE_PREFIX } from '../../../contract/index.js';
import { deriveId, FORMAT_VERSION } from '../../jobs/record.js';
import type { Services } from '../../jobs/services.js';
import { httpStatus } from '../../runtime/errors.js';
import { type ObjectAddress, unquote } from '../../s3/address.js';
import { download, unlessGone } from '../../s3/download.js';
import { encryptionFields } from '../../s3/put.js';
import type { UploadIdentity } from './folder.js';

/** An upload of a later volume, and the upload of the first volume that a job saw it with. */
export interface Pairing extends UploadIdentity {
  name: string;
  first: UploadIdentity;
  seenAt: number;
  /** When a multipart upload was complete, if that is known. */
  arrivedAt?: number | undefined;
  /** A job that guessed this pairing, because it did not know when the volume arrived. It may drop the pairing later. */
  guessedBy?: string | undefined;
}

const ATTEMPTS = 8;
const DAY_MS = 86_400_000;

function addressOf({ config }: Services, firstKey: string): ObjectAddress {
  return { bucket: config.stateBucket, key: `${STATE_PREFIX.volumes}v${FORMAT_VERSION}/${deriveId(firstKey)}.json` };
}

export async function readPairings(services: Services, key: string): Promise<{ pairings: Pairing[]; etag: string }> {
  const { bytes, head } = (await download(services, addressOf(services, key)).catch(unlessGone)) ?? {};
  return { pairings: JSON.parse(bytes?.toString() ?? '[]'), etag: unquote(head?.ETag) };
}

/** Stores what `change` makes of the pairings, and gives it. If another planner got there first, it is called again. */
export async function changePairings(
  services: Services,
  firstKey: string,
  change: (pairings: Pairing[]) => Pairing[] | Promise<Pairing[]>,
): Promise<Pairing[]> {
  const { bucket: Bucket, key: Key } = addressOf(services, firstKey);
  for (let attempt = 1; ; attempt++) {
    const { pairings, etag } = await readPairings(services, firstKey);
    const changed = await change(pairings);
    if (JSON.stringify(changed) === JSON.stringify(pairings)) return changed;
    const Body = Buffer.from(JSON.stringify(withoutForgotten(services, changed)));
    try {
      const unchanged = etag ? { IfMatch: etag } : { IfNoneMatch: '*' };
      const encryption = encryptionFields(services, Bucket);
      await services.s3.send(
        new PutObjectCommand({ Bucket, Key, Body, ContentType: 'application/json', ...unchanged, ...encryption }),
      );
      return changed;
    } catch (error) {
      if (httpStatus(error) !== 412 || attempt === ATTEMPTS) throw error;
    }
  }
}

/** Drops the pairings of replaced uploads once no late message can still ask whether a job saw them. */
function withoutForgotten({ now, config }: Services, pairings: Pairing[]): Pairing[] {
  const { volumeWaitSeconds, stallSeconds } = config.settings;
  const horizon = now() - (volumeWaitSeconds + stallSeconds) * 1000 - DAY_MS;
  const newest = new Map<string, number>();
  const timeOf = ({ arrivedAt, modified }: Pairing): number => arrivedAt ?? modified;
  for (const pairing of pairings) newest.set(pairing.name, Math.max(timeOf(pairing), newest.get(pairing.name) ?? 0));
  return pairings.filter((pairing) => pairing.seenAt > horizon || timeOf(pairing) === newest.get(pairing.name));
}
