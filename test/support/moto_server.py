"""moto, with the gaps filled that Terraform's AWS provider runs into. Python, since it patches moto from within."""

import logging
import re
import sys
from datetime import timedelta

from moto.awslambda.models import LambdaFunction
from moto.core import DEFAULT_ACCOUNT_ID
from moto.core.responses import ActionResult, EmptyResult
from moto.core.utils import utcnow
from moto.ecs.models import EC2ContainerServiceBackend
from moto.ecs.responses import EC2ContainerServiceResponse
from moto.elbv2.models import FakeLoadBalancer
from moto.glue.models import FakeConnection
from moto.glue.responses import GlueResponse
from moto.s3.models import FakeBucket, s3_backends
from moto.s3.responses import S3Response
from moto.server import ThreadedMotoServer
from moto.stepfunctions.responses import StepFunctionResponse


def after(owner, name):
    """The decorated function gets the method's object and result, and returns the result."""
    original = getattr(owner, name)
    return lambda step: setattr(owner, name, lambda self, *args, **kwargs: step(self, original(self, *args, **kwargs)))


def update_job(self):
    name = self._get_param("JobName")
    for field, value in self._get_param("JobUpdate").items():
        setattr(self.glue_backend.get_job(name), re.sub("(?<=.)([A-Z])", r"_\1", field).lower(), value)
    return ActionResult({"JobName": name})


def delete_connection(self):
    del self.glue_backend.connections[self._get_param("ConnectionName")]
    return EmptyResult()


def update_connection(self):
    self.glue_backend.connections[self._get_param("Name")].connection_input = self._get_param("ConnectionInput")
    return EmptyResult()


def roll_out(backend, service):
    """moto starts no task. Here all of them start at once, unless an image is called "missing"."""
    containers = backend.describe_task_definition(service.task_definition).container_definitions
    starts = all(container["image"] != "missing" for container in containers)
    service.running_count, service.pending_count = service.desired_count if starts else 0, 0
    # Terraform follows a deployment only if that began after its own call did.
    began = utcnow() + timedelta(seconds=1)
    service.deployments[0] |= {"createdAt": began, "rolloutState": "COMPLETED" if starts else "FAILED"}
    return service


def list_service_deployments(self):
    [service], _ = self.ecs_backend.describe_services(self._get_param("cluster"), [self._get_param("service")])
    deployment = {"serviceDeploymentArn": service.arn, "targetServiceRevisionArn": service.deployments[0]["id"]}
    return ActionResult({"serviceDeployments": [deployment]})


def describe_service_deployments(self):
    _, cluster, name = self._get_param("serviceDeploymentArns")[0].split("/")
    [service], _ = self.ecs_backend.describe_services(cluster, [name])
    failed = {"status": "ROLLBACK_FAILED", "statusReason": "ECS deployment circuit breaker: tasks failed to start."}
    has_failed = service.deployments[0]["rolloutState"] == "FAILED"
    return ActionResult({"serviceDeployments": [failed if has_failed else {"status": "SUCCESSFUL"}]})


after(EC2ContainerServiceBackend, "create_service")(roll_out)
after(EC2ContainerServiceBackend, "update_service")(roll_out)
EC2ContainerServiceResponse.list_service_deployments = list_service_deployments
EC2ContainerServiceResponse.describe_service_deployments = describe_service_deployments
GlueResponse.update_connection = update_connection
GlueResponse.update_job = update_job
GlueResponse.get_table_optimizer = lambda _: ActionResult({})
GlueResponse.delete_connection = delete_connection
# The tests of states/ validate the definitions.
StepFunctionResponse.validate_state_machine_definition = lambda _: ActionResult({"result": "OK", "diagnostics": []})
StepFunctionResponse.list_state_machine_versions = lambda _: ActionResult({"stateMachineVersions": []})
# moto would apply the TLS-only policy of a bucket to its own plain HTTP.
FakeBucket.get_permission = lambda *_: None
# On an S3 event moto would start the Lambda in Docker. The tests run the bundles themselves.
LambdaFunction.invoke = lambda *_, **__: ""


@after(FakeConnection, "as_dict")
def tell_connection_type(connection, fields):
    return fields | {"ConnectionType": connection.connection_input["ConnectionType"]}


@after(EC2ContainerServiceResponse, "create_service")
def keep_grace_period(request, answer):
    answer.result["service"].health_check_grace_period_seconds = request._get_param("healthCheckGracePeriodSeconds")
    return answer


@after(S3Response, "_bucket_response_put")
def keep_tags_of_new_bucket(request, answer):
    if "<CreateBucketConfiguration" in str(request.body):
        tags = re.findall("<Key>(.*?)</Key><Value>(.*?)</Value>", str(request.body))
        request.backend.put_bucket_tagging(request.bucket_name, dict(tags))
    return answer


@after(S3Response, "get_bucket_encryption")
def block_customer_keys(_, answer):
    """S3 does so on every new bucket, whatever its rule says."""
    status, headers, body = answer
    blocked = "<BlockedEncryptionTypes><EncryptionType>SSE-C</EncryptionType></BlockedEncryptionTypes>"
    return status, headers, body.replace("</Rule>", f"{blocked}</Rule>")


@after(FakeLoadBalancer, "__init__")
def spare_the_wait(balancer, _):
    balancer.activate()


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], end="", flush=True)
# It ends with its standard input, and so with its parent, however that ends. Each line there is a bucket to age.
for bucket in sys.stdin:
    for key in s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_bucket(bucket.strip()).keys.values():
        key.last_modified -= timedelta(days=30)
    print("aged", end="", flush=True)
server.stop()
