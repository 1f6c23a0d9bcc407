// Reads a simulated request as IAM would: which actions, on which resources. An unknown request throws.
import { ACCOUNT, REGION } from '../../e2e/template/resolve.js';

const arn = (service: string, resource: string) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;

/** Gives the deployed name of a bucket, table or queue of the simulation. */
type Rename = (name: string) => string;

const onBucket = (action: string, { Bucket, Prefix = '' }) => ({ action, Bucket, context: { 's3:prefix': Prefix } });
const onObject = (action: string, { Bucket, Key }) => ({ action, Bucket, Key });
const onVersion = (action: string, input, suffix = '') =>
  onObject(action + (input.VersionId ? 'Version' : '') + suffix, input);

/** Without the right to list, S3 answers 403 for a key that is missing. */
const read = (input, error?: string) => [
  onVersion('GetObject', input),
  ...(error === 'NoSuchKey' || error === 'NotFound' ? [onBucket('ListBucket', { ...input, Prefix: input.Key })] : []),
];

const write = (input) => [
  onObject('PutObject', input),
  ...(input.Tagging ? [onObject('PutObjectTagging', input)] : []),
  ...(input.IfMatch ? [onObject('GetObject', input)] : []),
];

const remove = (input) => [onVersion('DeleteObject', input), ...(input.IfMatch ? [onObject('GetObject', input)] : [])];

function sourceOf({ CopySource }) {
  const [path, VersionId] = CopySource.replace(/^\//, '').split('?versionId=');
  const [Bucket, ...key] = decodeURIComponent(path).split('/');
  return { Bucket, Key: key.join('/'), VersionId };
}

const copiedTags = (input) => [onVersion('GetObject', sourceOf(input), 'Tagging'), onObject('PutObjectTagging', input)];

const S3_NEEDS = {
  GetObject: read,
  HeadObject: read,
  GetObjectTagging: (input) => [onVersion('GetObject', input, 'Tagging')],
  PutObject: write,
  CreateMultipartUpload: write,
  UploadPart: write,
  CompleteMultipartUpload: write,
  UploadPartCopy: (input) => [...write(input), ...read(sourceOf(input))],
  CopyObject: (input) => [
    ...write(input),
    ...read(sourceOf(input)),
    ...(input.TaggingDirective === 'REPLACE' ? [] : copiedTags(input)),
  ],
  AbortMultipartUpload: (input) => [onObject('AbortMultipartUpload', input)],
  ListParts: (input) => [onObject('ListMultipartUploadParts', input)],
  DeleteObject: remove,
  DeleteObjects: ({ Bucket, Delete }) =>
    Delete.Objects.flatMap((each) => remove({ Bucket, ...each, IfMatch: each.ETag })),
  ListObjectsV2: (input) => [onBucket('ListBucket', input)],
  ListObjectVersions: (input) => [onBucket('ListBucketVersions', input)],
  ListMultipartUploads: (input) => [onBucket('ListBucketMultipartUploads', input)],
};

const READERS = {
  s3({ operation, input, error }, rename: Rename) {
    if (!S3_NEEDS[operation]) throw new Error(`The test does not know what IAM asks for ${operation}`);
    return S3_NEEDS[operation](input, error).map(({ action, Bucket, Key, context }) => ({
      action: `s3:${action}`,
      resource: `arn:aws:s3:::${rename(Bucket)}${Key === undefined ? '' : `/${Key}`}`,
      context,
    }));
  },
  sqs: ({ operation, input }, rename: Rename) => [
    {
      action: `sqs:${operation.replace(/Batch$/, '')}`,
      resource: arn('sqs', rename(input.QueueUrl).split('/').at(-1)),
    },
  ],
  dynamo: ({ operation, input: { TableName, IndexName, RequestItems } }, rename: Rename) =>
    (RequestItems ? Object.keys(RequestItems) : [TableName]).map((table) => ({
      action: `dynamodb:${operation}`,
      resource: arn('dynamodb', `table/${rename(table)}${IndexName ? `/index/${IndexName}` : ''}`),
    })),
};

export const callsOf = (request, rename: Rename) => READERS[request.service](request, rename);
