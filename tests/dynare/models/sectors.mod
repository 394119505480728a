// Sectors that share a policy rate with a floor.
@#define sectors = ["goods", "services"]
@#define weight(i) = i / 3
var rate shadow
@#for s in sectors
  y_@{s}
@#endfor
;
varexo e_goods e_services;
parameters rho phi lambda;
weights = [0.5 0.25; 0 1] * [1; 1];
if weights(1) > 0.5
  rho = weights(1);
else
  rho = 0;
end
phi = 1.5; lambda = -0.02;

model;
@#for i in 1:length(sectors)
  y_@{sectors[i]} = rho*y_@{sectors[i]}(-2) - @{weight(i)}*rate(-1)/10 + e_@{sectors[i]};
@#endfor
  shadow = phi*(y_goods + y_services - steady_state(y_goods)) + EXPECTATION(-1)(y_goods(+1))/10;
  [name='floor', relax='low'] rate = shadow;
  [name='floor', bind='low'] rate = lambda;
end;

occbin_constraints;
  name 'low'; bind shadow < lambda; relax shadow >= lambda;
end;
initval; rate = 0; end;
histval; y_goods(0) = 0.01; y_goods(-1) = 0.02; end;
shocks;
  var e_goods = 0.01^2;
  var e_services; stderr 0.02;
  corr e_goods, e_services = 0.5;
end;
shocks(surprise);
  var e_goods; periods 1:2 4; values -0.03 (lambda/2);
end;
varobs y_goods rate;
estimated_params;
  rho, 0.7, 0, 0.99, beta_pdf, 0.6, 0.1;
  stderr e_goods, inv_gamma_pdf, 0.01, inf;
end;
occbin_setup;
occbin_solver(simul_periods=12);
