import { possibleOwners } from '../../../archive/index.js';
import type { Services } from '../../jobs/services.js';
import { unlessDenied } from '../../runtime/errors.js';
import { commonStart, MAX_KEY_BYTES, type ObjectAddress, splitKey, unquote } from '../../s3/address.js';
import { headObject } from '../../s3/head.js';
import { inWholeSeconds, type ListedObject, listPage } from '../../s3/list.js';

/** One upload of a file. The time tells two uploads of the same bytes apart. */
export interface UploadIdentity {
  etag: string;
  /** Milliseconds since 1970, in whole seconds. For a multipart upload, this is when it began. */
  modified: number;
}

export type KeyedUpload = UploadIdentity & { key: string };

export type VolumeFile = ListedObject & { name: string };

/** Enough for the 99,999 pieces that a name can number. */
const MOST_PAGES = 101;

export const isSameUpload = (a: UploadIdentity, b: UploadIdentity): boolean =>
  a.etag === b.etag && a.modified === b.modified;

/** The files of one split archive in the inbox. One listing finds a thousand of them, where each would cost a HEAD. */
export class VolumeFolder {
  private readonly files = new Map<string, VolumeFile | undefined>();
  /** The listing has every file whose name starts with this. Undefined if it was refused or cut short. */
  private listedStem: string | undefined;

  private constructor(
    private readonly services: Services,
    private readonly bucket: string,
    private readonly folder: string,
  ) {}

  /** Lists the files that are named like the given object and like `otherName`, which is another file of its set. */
  static async list(services: Services, { bucket, key }: ObjectAddress, otherName: string): Promise<VolumeFolder> {
    const { folder, name } = splitKey(key);
    const listed = new VolumeFolder(services, bucket, folder);
    // For `a.7z.001` and `a.7z.002`, the stem is `a.7z.`.
    await listed.fill(commonStart(name, otherName).replace(/\d+$/, '')).catch(unlessDenied);
    return listed;
  }

  async find(name: string): Promise<VolumeFile | undefined> {
    const { services, bucket, listedStem } = this;
    const key = this.folder + name;
    // A name can come from inside the archive, and must not reach another folder.
    if (name.includes('/') || !key.startsWith(services.config.settings.inboxPrefix)) return undefined;
    const isKnown = this.files.has(name) || (listedStem !== undefined && name.startsWith(listedStem));
    if (!isKnown && Buffer.byteLength(key) <= MAX_KEY_BYTES) {
      const head = await headObject(services, { bucket, key });
      const modified = inWholeSeconds(head?.LastModified?.getTime() ?? 0);
      this.files.set(name, head && { key, name, etag: unquote(head.ETag), size: head.ContentLength ?? 0, modified });
    }
    return this.files.get(name);
  }

  /** The files whose names make them later volumes of this one. */
  volumesOf(owner: string): VolumeFile[] {
    const files = [...this.files.values()].filter((file) => file !== undefined);
    return files.filter(({ name }) => possibleOwners(name).includes(owner));
  }

  private async fill(stem: string): Promise<void> {
    const { services, bucket, folder } = this;
    let token: string | undefined;
    for (let pages = 0; pages < MOST_PAGES; pages++) {
      const page = await listPage(services, bucket, folder + stem, { token });
      for (const { key, etag, size, modified } of page.objects) {
        const name = key.slice(folder.length);
        if (!name.includes('/')) this.files.set(name, { key, name, etag, size, modified: inWholeSeconds(modified) });
      }
      token = page.next;
      if (token) continue;
      this.listedStem = stem;
      return;
    }
  }
}
